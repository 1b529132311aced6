"""What a file of whole numbers does to a design: it rounds, and it may leave no headroom."""

import math
import warnings

import numpy as np
import torch

from nfunroll._support.types import Metrics
from nfunroll.errors import DesignWarning, warn
from nfunroll.io.formats.datatypes import Datatype
from nfunroll.metrics import measure
from nfunroll.metrics.chains import hardware_settings
from nfunroll.operators.envelope import Interpolator
from nfunroll.problem import Problem
from nfunroll.problem.requirements import REQUIREMENTS

# An error of the samples moves the amplitude of a figure by less than this multiple of its rms.
_MOST_EFFECT = 10


def warn_of_losses(
    x: np.ndarray,
    problem: Problem | None,
    verdicts: Metrics,
    name: str,
    datatype: Datatype | None,
    full_scale: float | None,
) -> None:
    """Warn if the file `name` would clip, or would lose a requirement that `verdicts` call met."""
    if not (datatype and datatype.is_whole):
        return
    weights, channels = hardware_settings(x, problem) if problem and problem.chains else (None, x)
    _warn_of_clipping(channels, problem is None or problem.is_pulse, name, datatype, full_scale)
    met = {key: row for key, row in verdicts.items() if row["met"]}
    if problem is None or not met:
        return
    stored = datatype.decode(datatype.encode(channels, full_scale), full_scale)
    stored = stored.reshape(channels.shape)
    rounded = stored if weights is None else weights[:, None] * stored[problem.chains]
    for key, level in _lost_by_rounding(x, rounded, problem, met).items():
        before, after = map(REQUIREMENTS[key].text, (met[key]["reached"], level))
        warn(
            f"{name} loses require.{key}={met[key]['asked']:g}: with a full scale of "
            f"{datatype.full_scale(full_scale):g} it has {after}, where the design has {before}. "
            "Export more bits, or ask the design for more than you need."
        )


def _warn_of_clipping(
    channels: np.ndarray, is_pulse: bool, name: str, datatype: Datatype, full_scale: float | None
) -> None:
    """Warn where I or Q would pass the converter's range between the samples.

    That range is the type's, unless the full scale is itself the top of a narrower converter.
    """
    rows = torch.as_tensor(channels)
    between = Interpolator(rows.shape[1], is_pulse, rows)
    peak = max(float(torch.view_as_real(between(row)).abs().max()) for row in rows)
    scale = datatype.full_scale(full_scale)
    top = scale if math.log2(scale + 1).is_integer() else datatype.largest
    if peak * scale > top + 0.5:
        safe = math.floor(top / peak)
        safe -= math.log2(safe + 1).is_integer()  # or it would be taken for a converter's top
        warn(
            f"{name} would clip in a converter that interpolates: between the samples, I or Q "
            f"reaches {peak:.3g} times the full scale. For one that ends at {top:g}, export with "
            f"full_scale={safe}."
        )


def _lost_by_rounding(
    x: np.ndarray, rounded: np.ndarray, problem: Problem, met: Metrics
) -> dict[str, float]:
    """Return the level of each requirement that x meets and `rounded` misses.

    Where the rounding is too fine to tell, the waveform is not evaluated again.
    """
    slack = min(REQUIREMENTS[key].slack(row["reached"], row["asked"]) for key, row in met.items())
    if _MOST_EFFECT * np.sqrt(np.mean(np.abs(rounded - x) ** 2)) < slack:
        return {}
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        rows = measure(rounded, problem)["requirements"]
    return {key: rows[key]["reached"] for key in met if not rows[key]["met"]}
