"""What the user should know about a waveform, whether or not it meets its requirements."""

from collections.abc import Iterator

import numpy as np

from nfunroll._support.types import Metrics
from nfunroll.metrics.chains import LARGEST_ERROR_DEG
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.metrics.range_profile import Ghost
from nfunroll.metrics.verdicts import covered_range
from nfunroll.problem import Problem, band_of, scene_of
from nfunroll.scene.regions import beams_across

_HIGHEST_OUTSIDE_DB = -10
_NOTICEABLE_GAIN, _NOTICEABLE_DB = 0.95, 1.0  # between a model and the air: a ratio, and a gap
_DARK = 0.2  # of the gain that a focus could have
_WIDE_MAIN_LOBE = 1.5  # times that of a flat spectrum
_FLAT_MAIN_LOBE = 0.886  # over the bandwidth


def verdict_concerns(metrics: Metrics, evaluator: Evaluator) -> Iterator[str]:
    yield from _of_the_model(metrics, evaluator.problem)
    yield from _of_dark_foci(metrics, evaluator)
    yield from _of_far_targets(metrics, evaluator.problem)
    if metrics.get("chain_error_deg", 0) > LARGEST_ERROR_DEG:
        yield (
            f"These {metrics['chains']} chains cannot send this waveform: its phases are "
            f"up to {metrics['chain_error_deg']:.3g}° from what they can. It is scored as it is."
        )


def ghost_concerns(ghost: Ghost, metrics: Metrics, problem: Problem) -> Iterator[str]:
    """Tell of what the zone leaves free: a false peak beyond it, or a wide main lobe before it."""
    if "outside_db" in problem.require:
        return
    band, where = band_of(problem), " at the foci" * bool(problem.foci)
    if ghost.level_db > _HIGHEST_OUTSIDE_DB:
        away = f"{ghost.lag * band.range_per_sample_m:.3g} m" if band else f"{ghost.lag} samples"
        keys = "require.outside_db"
        keys += " and sidelobes_of=foci" * bool(where and problem.sidelobes_of != "foci")
        place = f"{away} from it" if ghost.lag else "at its own range, in another signal's filter"
        yield (
            f"Outside the zone the sidelobes{where} reach {ghost.level_db:.1f} dB, at lag "
            f"{ghost.lag}, so a target has a ghost {place}. Widen the zone, or limit them with "
            f"{keys}."
        )
    if band and problem.samples > 1 and problem.lag_weights[1] == 0:
        width_m = metrics["resolution_m"]
        flat_m = _FLAT_MAIN_LOBE * band.range_per_sample_m * problem.oversampling
        if width_m and width_m > _WIDE_MAIN_LOBE * flat_m:
            yield (
                f"Outside the zone lie the first lags, so the design has a wider main lobe{where}: "
                f"{width_m:.3g} m, where this band could resolve {flat_m:.3g} m. Start the zone "
                "at an earlier lag to narrow it."
            )


def _of_far_targets(metrics: Metrics, problem: Problem) -> Iterator[str]:
    """Warn where sidelobes that are within their limit for near targets exceed it for far ones."""
    asked, worst = problem.require.get("sidelobes_db"), metrics.get("sidelobes_at_any_range_db")
    covered = metrics["peak_weighted_over_main_lobe_db"]
    if asked is None or worst is None or worst <= max(asked, covered):
        return
    fix = "Set max_range_m to the farthest range of interest"
    yield (
        f"The verdict covers targets {covered_range(problem)}. At some range beyond that, a moving "
        f"target's sidelobes reach {worst:.1f} dB, which breaks require.sidelobes_db={asked:g}. "
        f"{fix}{' in a scene' * (band_of(problem) is None)}, and the design will cover it."
    )


def _of_dark_foci(metrics: Metrics, evaluator: Evaluator) -> Iterator[str]:
    """Warn of each focus that gets far less than it could.

    A spot that is wider than the beam has to spread its power, which does not make it dark.
    """
    scene, foci = evaluator.scene, evaluator.foci
    for index, found in enumerate(metrics.get("foci", ()) if foci else ()):
        assert foci is not None
        could = min(foci.gains[index], 1) * found["reachable_gain"]
        name = f"Focus {index + 1}"
        if scene is not None:
            focus = scene.foci[index]
            name = f"The focus at {focus.angle_deg:g}°, {focus.range_m:g} m"
            if any(focus.extent):
                could /= np.prod(1 + beams_across(scene, focus.limits))
        if found["gain"] < _DARK * could:
            yield (
                f"{name} is left dark: its gain is {found['gain']:.3f}, where about {could:.2g} "
                "is possible. Set require.gain, or relax what conflicts with the focus, such as "
                "the zone, a stop band or a null."
            )


def _of_the_model(metrics: Metrics, problem: Problem) -> Iterator[str]:
    """Warn where the figures with exact propagation are worse than the steering model's."""
    true, gaps = metrics.get("physical", {}), {}
    if "min_gain" in true and true["min_gain"] < _NOTICEABLE_GAIN * metrics["min_gain"]:
        gaps["min_gain"] = f"the gain is {true['min_gain']:.3f}, not {metrics['min_gain']:.3f}"
    names = {"null_db": "nulls"}
    if problem.sidelobes_of == "foci":
        names["focus_sidelobes_db"] = "sidelobes"
    for key, name in names.items():
        if key in true and true[key] > metrics[key] + _NOTICEABLE_DB:
            gaps[key] = f"the {name} are at {true[key]:.1f} dB, not {metrics[key]:.1f} dB"
    if not gaps:
        return
    fix = "Design with steering=spherical and wideband=true."
    if gaps.keys() == {"null_db"} and has_null_from_the_array(problem):
        fix = "Give each null the ranges_m that matter, since it now begins close to the array."
    found = ", and ".join(gaps.values())
    yield f"The steering's model does not hold here: with exact paths {found}. {fix}"


def has_null_from_the_array(problem: Problem) -> bool:
    """Tell whether plane waves steer to a null that reaches in to where they no longer hold."""
    scene = scene_of(problem)
    if scene is None or scene.model != "far":
        return False
    return any(null.ranges_m is None for null in scene.nulls)
