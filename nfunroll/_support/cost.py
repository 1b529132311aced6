"""The one type in which memory and time are estimated, and the estimates that several share."""

from dataclasses import dataclass

_NANOSECONDS_NARROWBAND, _NANOSECONDS_WIDEBAND = 0.2, 1.0  # for each cell, antenna and sample


@dataclass(frozen=True)
class Cost:
    """An estimate of some work. It follows from sizes and not from a clock, so that runs repeat.

    Attributes:
        entries: the complex numbers that are held at its peak.
        nanoseconds: its time on two CPU cores.
    """

    entries: float = 0.0
    nanoseconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.entries + other.entries, self.nanoseconds + other.nanoseconds)


def grid_cost(cells: float, antennas: float, samples: float, is_wideband: bool) -> Cost:
    """Estimate one evaluation of one waveform's beampattern on a grid, with its gradient."""
    each = _NANOSECONDS_WIDEBAND if is_wideband else _NANOSECONDS_NARROWBAND
    return Cost(3 * cells, each * cells * antennas * samples)


def beams_cost(beams: float, antennas: float, samples: float) -> Cost:
    """Estimate the time to form a few beams from one waveform, and to take a gradient back."""
    return Cost(nanoseconds=(2 + 0.15 * beams) * antennas * samples)
