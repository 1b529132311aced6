"""What is in front of the radar."""

import math
from dataclasses import dataclass

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.scene.geometry import FARTHEST_M, SPEED_OF_LIGHT

FASTEST_MPS = SPEED_OF_LIGHT / 1000  # the model of an echo is of the first order in the speed


@dataclass
class Scatterer:
    """A point that reflects.

    Args:
        speed_mps: the radial speed, which is positive for a receding target.
        level_db: its echo under even illumination. No spreading loss is added.
        rcs_dbsm: a radar cross-section, in place of `level_db`. The level then falls by 40·log₁₀ of
            the range, and is 0 dB for 1 m² at 1 m.
    """

    angle_deg: float
    range_m: float
    speed_mps: float = 0.0
    level_db: float = 0.0
    elevation_deg: float = 0.0
    rcs_dbsm: float | None = None

    def __post_init__(self) -> None:
        self.angle_deg = check.number("a target's angle_deg", self.angle_deg, -90, 90)
        self.elevation_deg = check.number("a target's elevation_deg", self.elevation_deg, -90, 90)
        self.range_m = check.positive("a target's range_m", self.range_m)
        check.number("a target's range_m", self.range_m, 0, FARTHEST_M / 10)
        speeds = -FASTEST_MPS, FASTEST_MPS
        self.speed_mps = check.number("a target's speed_mps", self.speed_mps, *speeds)
        self.level_db = check.number("a target's level_db", self.level_db, -300, 300)
        self.rcs_dbsm = check.optional(check.number, "a target's rcs_dbsm", self.rcs_dbsm, -99, 99)
        if self.rcs_dbsm is not None and self.level_db != 0:
            raise InputError("a target's level_db and rcs_dbsm say the same thing. Keep one.")

    @property
    def strength_db(self) -> float:
        """The echo's level under even illumination, from `level_db` or from `rcs_dbsm`."""
        if self.rcs_dbsm is None:
            return self.level_db
        return self.rcs_dbsm - 40 * math.log10(self.range_m)

    @property
    def cell(self) -> tuple[float, float, float]:
        return self.angle_deg, self.elevation_deg, self.range_m
