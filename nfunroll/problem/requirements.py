"""The table of the keys of `require`: each one's name, unit, direction and advice.

Under the same key, `terms/choice.py` has the limit that enforces a requirement, and
`metrics/measurements.py` has its measurement.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nfunroll._support import checks as check
from nfunroll._support.tracing import has_values
from nfunroll.errors import InputError
from nfunroll.problem.traits import uses_sidelobes
from nfunroll.problem.zone import SAFE_DOPPLER, lags_outside

if TYPE_CHECKING:
    from nfunroll.problem import Problem

# Advice leaves so much room, since a design aims inside its limits and no two end alike.
_ROOM_DB, _ROOM_OF_GAIN, _ROOM_OF_RIPPLE = 1.0, 0.96, 1.2


@dataclass(frozen=True)
class Requirement:
    """An upper limit on a level in dB.

    Attributes:
        key: its name under `require`.
        title: its name in a summary or a picture.
        metric: the key of the metrics that it limits.
        is_void: tells whether a problem has nothing for it to limit.
        if_void: says what such a problem lacks, and how to fix that.
        advice: says what would ease it in a problem, other than asking for less.
        metric_at_foci: the key that it limits under `sidelobes_of: foci`, if that is another.
    """

    key: str
    title: str
    metric: str
    is_void: Callable[[Problem], bool]
    if_void: str
    advice: Callable[[Problem], str]
    metric_at_foci: str | None = None

    axis_label: ClassVar[str] = "level (dB)"
    worse: ClassVar[int] = +1  # the direction in which a figure gets worse
    decimals: ClassVar[int] = 1  # of a limit that is advised

    def checked(self, limit: object) -> float:
        """Return the user's limit as a number, or refuse it."""
        return check.number(f"require.{self.key}, a level below the peak,", limit, -300, 0)

    def text(self, figure: float) -> str:
        """Write a figure with its unit."""
        return f"{figure:.2f} dB"

    def is_met(self, reached: Any, asked: float) -> Any:
        """Tell whether a figure, or each of an array of them, is within the limit."""
        return self.worse * reached <= self.worse * asked

    def slack(self, reached: float, asked: float) -> float:
        """Return how far a figure lies from the limit, as an amplitude."""
        return abs(10 ** (reached / 20) - 10 ** (asked / 20))

    def best_first(self, figures: ArrayLike) -> np.ndarray:
        """Sort figures from the best to the worst."""
        return np.sort(np.asarray(figures))[:: self.worse]

    def worst_of(self, figures: ArrayLike) -> int:
        """Return the index of the worst figure."""
        return int(np.argmax(self.worse * np.asarray(figures)))

    def eased_from(self, reached: float) -> float:
        """Return a round limit that a new design should meet, where one has `reached` so much."""
        scale = self.worse * 10**self.decimals
        return math.ceil(scale * self._with_room(reached)) / scale + 0.0  # which is never −0

    def _with_room(self, reached: float) -> float:
        return min(reached + _ROOM_DB, 0)


class GainRequirement(Requirement):
    """A lower limit on a ratio of powers, where 1 is a perfect focus."""

    axis_label, worse, decimals = "gain", -1, 2

    def checked(self, limit: object) -> float:
        return check.positive(f"require.{self.key}, where 1 is a perfect focus,", limit)

    def text(self, figure: float) -> str:
        return f"{figure:.3f}"

    def slack(self, reached: float, asked: float) -> float:
        return abs(math.sqrt(reached) - math.sqrt(asked))

    def _with_room(self, reached: float) -> float:
        return max(reached * _ROOM_OF_GAIN, 10**-self.decimals)


class EnvelopeRequirement(Requirement):
    """An upper limit on how far the modulus strays from 1 between the samples, up or down."""

    axis_label, decimals = "ripple (± dB)", 2

    def checked(self, limit: object) -> float:
        return check.positive(f"require.{self.key}, the ripple to either side,", limit)

    def text(self, figure: float) -> str:
        return f"±{figure:.2f} dB"

    def _with_room(self, reached: float) -> float:
        return reached * _ROOM_OF_RIPPLE


def _has_no_outside(problem: Problem) -> bool:
    has_signals = problem.sidelobes_of == "antennas" or problem.foci is not None
    return has_signals and has_values(problem.lag_weights) and not lags_outside(problem).any()


def _ease_the_zone(problem: Problem) -> str:
    """Advise how to ease the zone. More samples help only at rest, as they raise the shift."""
    if problem.doppler > SAFE_DOPPLER:
        return "lower the speed or use fewer samples"
    if problem.doppler and problem.max_range_m:
        return "shorten the zone, or lower the speed or max_range_m"
    return "shorten the zone or " + ("lower the speed" if problem.doppler else "use more samples")


_OF_STOP_BANDS: dict[str, Any] = {
    "is_void": lambda problem: not problem.stop_bands,
    "if_void": "there are no stop bands. Add one",
    "advice": lambda _: "narrow the stop bands or use more samples",
}
_OF_THE_SIGNAL: dict[str, Any] = {
    "is_void": lambda problem: problem.oversampling == 1,
    "if_void": "it needs a band.sample_rate_hz above the bandwidth. Give one, such as twice that",
    "advice": lambda _: "raise band.sample_rate_hz and band.samples, or start the zone later",
}
_ALL = (
    Requirement(
        "sidelobes_db",
        title="sidelobes",
        metric="peak_weighted_over_main_lobe_db",
        metric_at_foci="focus_sidelobes_db",
        is_void=lambda problem: not uses_sidelobes(problem),
        if_void="gamma=1 leaves the sidelobes out. Lower gamma",
        advice=_ease_the_zone,
    ),
    Requirement(
        "outside_db",
        title="outside the zone",
        metric="peak_outside_db",
        metric_at_foci="focus_outside_db",
        is_void=_has_no_outside,
        if_void="every lag is in the zone. Shorten it",
        advice=_ease_the_zone,
    ),
    Requirement(
        "null_db",
        title="nulls",
        metric="null_db",
        is_void=lambda problem: problem.nulls is None,
        if_void="there are no nulls. Add one",
        advice=lambda _: "narrow the nulls, move them from the foci or use more antennas",
    ),
    Requirement("stop_band_db", "stop bands", metric="stop_band_db", **_OF_STOP_BANDS),
    Requirement(
        "stop_band_peak_db", "stop bands' peak", metric="stop_band_peak_db", **_OF_STOP_BANDS
    ),
    Requirement("out_of_band_db", "outside the band", metric="out_of_band_db", **_OF_THE_SIGNAL),
    Requirement(
        "out_of_band_peak_db", "peak outside the band", "out_of_band_peak_db", **_OF_THE_SIGNAL
    ),
    EnvelopeRequirement("envelope_db", "envelope", metric="envelope_db", **_OF_THE_SIGNAL),
    GainRequirement(
        "gain",
        title="gain",
        metric="min_gain",
        is_void=lambda problem: problem.foci is None,
        if_void="there is no focus. Add one",
        advice=lambda _: "relax the other requirements or use more antennas",
    ),
)
REQUIREMENTS = {requirement.key: requirement for requirement in _ALL}


def runs_saturated(problem: Problem) -> bool:
    """Tell whether the envelope is required, so that all must hold behind saturated amplifiers."""
    return "envelope_db" in problem.require


def checked_requirements(
    name: str, require: Mapping[str, float] | None, problem: Problem
) -> dict[str, float]:
    """Return the limits that are set, and refuse one that has nothing to limit."""
    limits = {}
    for key, limit in check.keys(name, {} if require is None else require, REQUIREMENTS).items():
        requirement = REQUIREMENTS[key]
        if requirement.is_void(problem):
            raise InputError(
                f"require.{key} is given, but {requirement.if_void}, or drop the requirement."
            )
        if any(penalty.name == requirement.metric for penalty in problem.penalties):
            raise InputError(f"a penalty has the name of require.{key}. Rename the penalty.")
        limits[key] = requirement.checked(limit)
    return limits
