"""Each requirement as asked, reached and met; what was assumed; and what the user should know."""

from collections.abc import Iterator

from nfunroll._support.types import Metrics
from nfunroll.errors import DesignWarning
from nfunroll.metrics.chains import LARGEST_ERROR_DEG
from nfunroll.metrics.judge import Judge
from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem
from nfunroll.problem.requirements import REQUIREMENTS, Requirement
from nfunroll.scene.tolerances import ERRORS

_HIGHEST_OUTSIDE_DB = -10
_NOTICEABLE_GAIN, _NOTICEABLE_DB = 0.95, 1.0  # between a model and the air: a ratio, and a gap
_PATHS = {"spherical": "spherical paths", "fresnel": "Fresnel's paths", "far": "plane waves"}


class UnmetWarning(DesignWarning):
    """A design has missed a requirement."""


def requirement_metrics(require: dict[str, float], metrics: Metrics) -> Metrics:
    """What is reached is the worse of the figure under the scene's steering and that in the air.

    Under tolerances it is what their share of the arrays reach, in the air.
    """
    if not require:
        return {}
    report = {}
    for key, asked in require.items():
        requirement = REQUIREMENTS[key]
        known = nominal_figures(requirement, metrics)
        row = report[key] = {"asked": asked, "reached": known[requirement.worst_of(known)]}
        if len(known) == 2:
            row["as_modelled"] = known[0]
        if spread := metrics.get("tolerances"):
            row |= {k: v for k, v in spread["figures"][key].items() if k != "percentiles"}
        row["met"] = bool(requirement.is_met(row["reached"], asked))
    return {"requirements": report, "requirements_met": all(r["met"] for r in report.values())}


def nominal_figures(requirement: Requirement, metrics: Metrics) -> list[float]:
    """What a requirement limits: under the scene's steering, and in the air if that differs."""
    at_foci = requirement.metric_at_foci if metrics["sidelobes_of"] == "foci" else None
    metric = at_foci or requirement.metric
    both = [figures.get(metric) for figures in (metrics, metrics.get("physical", {}))]
    return [figure for figure in both if figure is not None] or [level_db(0)]


def what_to_do(metrics: Metrics, solver: str, was_cut_short: bool) -> str:
    """Empty if every requirement is met."""
    sentences = []
    for key, row in metrics.get("requirements", {}).items():
        if row["met"]:
            continue
        requirement, asked, reached = REQUIREMENTS[key], row["asked"], row["reached"]
        sentences.append(f"require.{key}={asked:g} is not met.")
        if "worst_error" in row and (blamed := _of_the_errors(requirement, row)):
            sentences.append(blamed)
        if "nominal" not in row and requirement.is_met(row.get("as_modelled", reached), asked):
            sentences.append("It holds only in the steering's model. Use steering=spherical.")
        elif solver != "unrolled":
            eased = requirement.eased_to(reached)
            sentences.append(f"Relax it to {eased:g}, or {requirement.advice}.")
    if sentences and solver == "unrolled":
        sentences.append(
            "A network runs at fixed weights. Use solver=auto, which aims at the limits."
        )
    elif sentences and was_cut_short:
        sentences.append("The solver was still at work, so more solver.iterations may do too.")
    return " ".join(sentences)


def _of_the_errors(requirement: Requirement, row: Metrics) -> str:
    error = f"tolerances.{row['worst_error']}"
    if "errors_alone" in row and not requirement.is_met(row["errors_alone"], row["asked"]):
        return (
            f"The errors alone reach {row['errors_alone']:.1f} dB, and {error} matters most, so "
            "calibrate that better."
        )
    if requirement.is_met(row["nominal"], row["asked"]):
        return f"It holds on {row['yield']:.0%} of the arrays, and {error} matters most."
    return ""


def assumptions(judge: Judge) -> str:
    """What the figures take for granted."""
    problem, scene = judge.problem, judge.scene
    errors = [f"{key}={size:g}" for key in ERRORS if (size := problem.tolerances.get(key))]
    sent = "one pulse" if problem.is_pulse else "a code that repeats"
    sent += f", sent with errors of {', '.join(errors)}" if errors else ", sent without error"
    if not (problem.foci or problem.nulls):
        return sent
    if scene is None or not isinstance(scene.steering, str):
        return f"{sent}; the steering as it was given"
    where = "every frequency" if scene.wideband else "the carrier"
    return f"{sent} by isotropic antennas; {_PATHS[scene.steering]} at {where}"


def verdict_concerns(metrics: Metrics, problem: Problem) -> Iterator[str]:
    yield from _of_the_model(metrics, problem)
    if metrics.get("chain_error_deg", 0) > LARGEST_ERROR_DEG:
        yield (
            f"These {metrics['chains']} chains cannot send this waveform: its phases are "
            f"up to {metrics['chain_error_deg']:.3g}° from what they can. It is scored as it is."
        )
    # Antennas that focus send nearly the same sequence, so what counts is what arrives.
    whose = "focus" if problem.foci else "peak"
    level, lag, range_m = (metrics[f"{whose}_outside_{key}"] for key in ("db", "lag", "range_m"))
    if level is not None and level > _HIGHEST_OUTSIDE_DB and "outside_db" not in problem.require:
        away = f"{lag} samples" if range_m is None else f"{range_m:.3g} m"
        keys = "require.outside_db"
        keys += " and sidelobes_of=foci" * (whose == "focus" and problem.sidelobes_of != "foci")
        where = " at the foci" * (whose == "focus")
        ghost = f"{away} from it" if lag else "at its own range, in another signal's filter"
        yield (
            f"Outside the zone the sidelobes{where} reach {level:.1f} dB, at lag {lag}, so a "
            f"target has a ghost {ghost}. Widen the zone, or hold them down with {keys}."
        )


def _of_the_model(metrics: Metrics, problem: Problem) -> Iterator[str]:
    true, gaps = metrics.get("physical", {}), []
    if "min_gain" in true and true["min_gain"] < _NOTICEABLE_GAIN * metrics["min_gain"]:
        gaps.append(f"the gain is {true['min_gain']:.3f}, not {metrics['min_gain']:.3f}")
    names = {"null_db": "nulls"}
    if problem.sidelobes_of == "foci":
        names["focus_sidelobes_db"] = "sidelobes"
    for key, name in names.items():
        if key in true and true[key] > metrics[key] + _NOTICEABLE_DB:
            gaps.append(f"the {name} are at {true[key]:.1f} dB, not {metrics[key]:.1f} dB")
    if gaps:
        yield (
            f"The steering's model does not hold here: in the air {', and '.join(gaps)}. Design "
            "with steering=spherical and wideband=true."
        )
