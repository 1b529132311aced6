"""The limits past which work is refused at once. docs/solvers.md lists them.

Each lies above anything that a real radar brings, so a value beyond it is nearly always a slip of
the unit or of the keyboard. The environment variable `NFUNROLL_NO_LIMITS` lifts them all.
"""

import os

from nfunroll.errors import InputError

# Estimates for two cores: to set a problem up and evaluate it, and for one iteration on its grid.
MOST_SET_UP_SECONDS, MOST_ITERATION_SECONDS = 900, 10
MOST_COMPARISON_HOURS = 24  # by the same estimate, for each solver
MOST_OVERSAMPLING = 64  # the sample rate over the bandwidth
MOST_LEVELS = 2**20  # of an alphabet or of a phase shifter
MOST_BEAMS_IN_A_SPOT = 160  # along any one of its axes
MOST_FOCI = 1_000
MOST_CODE_SETS = 32  # numbers of foci for which `steered` learns codes
MOST_LAYERS = 10_000
MOST_WECAN_SAMPLES = 8_192  # since it first decomposes an N × N matrix
MOST_DRAWN = 100_000  # problems in a batch, or held out
MOST_COMPARED = 1_000_000  # evaluations of a comparison, which never stops early
MOST_VARIANTS = 10_000  # of a family
MOST_PERIODS = 100_000  # of a simulation

_SWITCH = "NFUNROLL_NO_LIMITS"


def require_at_most(what: str, value: float, most: float, unit: str = "", fix: str = "") -> None:
    """Refuse a value that is past its limit. `what` names the key that is at fault."""
    if not value <= most and os.environ.get(_SWITCH, "0") in ("", "0"):
        raise InputError(
            f"{what} {_rounded(value)}{unit}, and the limit is {most:,}{unit}. "
            f"{fix or 'Lower it.'} If it is really meant, set {_SWITCH}=1 in the environment."
        )


def _rounded(value: float) -> str:
    return f"{round(value):,}" if value < 10**12 else f"{min(value, 1e308):.3g}"
