"""What is in front of the radar."""

from dataclasses import dataclass

from nfunroll._support import checks as check
from nfunroll.scene.geometry import SPEED_OF_LIGHT


@dataclass
class Scatterer:
    """A point that reflects.

    Args:
        speed_mps: along the line from the array's origin; above 0 it moves away.
        level_db: its echo under even illumination. No spreading loss is added.
    """

    angle_deg: float
    range_m: float
    speed_mps: float = 0.0
    level_db: float = 0.0
    elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        fastest = SPEED_OF_LIGHT / 1000  # the model is of the first order in the speed
        self.angle_deg = check.number("a target's angle_deg", self.angle_deg, -90, 90)
        self.elevation_deg = check.number("a target's elevation_deg", self.elevation_deg, -90, 90)
        self.range_m = check.positive("a target's range_m", self.range_m)
        self.speed_mps = check.number("a target's speed_mps", self.speed_mps, -fastest, fastest)
        self.level_db = check.number("a target's level_db", self.level_db, -300, 300)

    @property
    def cell(self) -> tuple[float, float, float]:
        return self.angle_deg, self.elevation_deg, self.range_m
