"""A problem's hardware in the forms that solvers and verdicts use: drawn errors, and chains."""

from torch import Tensor

from nfunroll.operators.chains import Chains
from nfunroll.problem import Problem, band_of
from nfunroll.scene.tolerances import Errors, Tolerances


def drawn_errors(problem: Problem, count: int, only: str | None = None) -> Errors:
    """Draw the first `count` arrays, with all their errors or `only` those of one key."""
    sizes = {key: size for key, size in problem.tolerances.items() if only in (None, key)}
    rate_hz = band.rate_hz if (band := band_of(problem)) else None
    return Tolerances(**sizes).drawn(problem.antennas, rate_hz, count)


def chains_of(problem: Problem, like: Tensor) -> Chains:
    """Return the problem's chains, in the precision and on the device of `like`."""
    assert problem.chains is not None
    return Chains.of(problem.chains, (problem.shifter_levels, problem.phase_levels), like)
