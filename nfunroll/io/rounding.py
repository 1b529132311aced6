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

# An error of the samples moves the amplitude of a figure by less than so many times its rms.
_MOST_EFFECT = 10


def warn_of_clipping(
    x: np.ndarray,
    problem: Problem | None,
    name: str,
    datatype: Datatype | None,
    full_scale: float | None,
) -> None:
    """Warn where I or Q would pass the converter's range between the samples.

    That range is the type's, unless the full scale is itself the top of a narrower converter.
    """
    if not (datatype and datatype.is_whole):
        return
    channels = torch.as_tensor(
        hardware_settings(x, problem)[1] if problem and problem.chains else x
    )
    between = Interpolator(x.shape[1], problem is None or problem.is_pulse, channels)
    peak = max(float(torch.view_as_real(between(row)).abs().max()) for row in channels)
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


def warn_of_rounding(
    x: np.ndarray,
    problem: Problem,
    metrics: Metrics,
    name: str,
    datatype: Datatype | None,
    full_scale: float | None,
) -> None:
    """Judge the waveform as the file `name` holds it, unless its rounding is too fine to tell."""
    met = {key: row for key, row in metrics.get("requirements", {}).items() if row["met"]}
    if not (met and datatype and datatype.is_whole):
        return
    weights, channels = hardware_settings(x, problem) if problem.chains else (None, x)
    stored = datatype.decode(datatype.encode(channels, full_scale), full_scale).reshape(
        len(channels), -1
    )
    rounded = stored if weights is None else weights[:, None] * stored[problem.chains]
    slack = min(REQUIREMENTS[key].slack(row["reached"], row["asked"]) for key, row in met.items())
    if _MOST_EFFECT * np.sqrt(np.mean(np.abs(rounded - x) ** 2)) < slack:
        return
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        rows = measure(rounded, problem)["requirements"]
    for key in (key for key in met if not rows[key]["met"]):
        requirement = REQUIREMENTS[key]
        before, after = (requirement.text(own[key]["reached"]) for own in (met, rows))
        warn(
            f"{name} loses require.{key}={met[key]['asked']:g}: with a full scale of "
            f"{datatype.full_scale(full_scale):g} it has {after}, where the design has {before}. "
            "Export more bits, or ask the design for more than you need."
        )
