"""Each requirement as asked, reached and met, and what that takes for granted."""

from nfunroll._support.types import Metrics
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.operators.spectra import level_db
from nfunroll.problem import Problem, band_of
from nfunroll.problem.echoes import covered_delays
from nfunroll.problem.requirements import REQUIREMENTS, Requirement, runs_saturated
from nfunroll.problem.traits import depends_on_range
from nfunroll.scene.advice import eclipsed_foci
from nfunroll.scene.antennas import Measured
from nfunroll.scene.tolerances import ERRORS


def requirement_metrics(problem: Problem, metrics: Metrics) -> Metrics:
    """Return each requirement as asked, reached and met.

    What is reached is the worse of the figure under the scene's steering and that with exact
    propagation. Under tolerances it is what their share of the arrays reach, and that share must
    meet all the requirements at once. Where it meets each alone but not all, each that any array
    misses counts as missed. A required envelope makes each hold behind saturated amplifiers too.
    """
    if not problem.require:
        return {}
    report = {}
    for key, asked in problem.require.items():
        requirement = REQUIREMENTS[key]
        known = nominal_figures(requirement, metrics)
        row = report[key] = {"asked": asked, "reached": known[requirement.worst_of(known)]}
        if len(known) == 2:
            row["as_modelled"] = known[0]
        if spread := metrics.get("tolerances"):
            row |= {k: v for k, v in spread["figures"][key].items() if k != "percentiles"}
        if key in metrics["saturated"]:
            row["saturated"] = metrics["saturated"][key]
            if runs_saturated(problem):
                both = row["reached"], row["saturated"]
                row["linear"], row["reached"] = both[0], both[requirement.worst_of(both)]
        row["met"] = bool(requirement.is_met(row["reached"], asked))
    is_each_met = all(row["met"] for row in report.values())
    if is_each_met and spread and not is_enough(metrics["yield"], spread["share"]):
        for row in report.values():
            row["met"] = row["yield"] == 1
    return {"requirements": report, "requirements_met": all(r["met"] for r in report.values())}


def nominal_figures(requirement: Requirement, metrics: Metrics) -> list[float]:
    """Return a requirement's figure under the scene's steering, and any with exact paths."""
    at_foci = requirement.metric_at_foci if metrics["sidelobes_of"] == "foci" else None
    metric = at_foci or requirement.metric
    both = [figures.get(metric) for figures in (metrics, metrics.get("physical", {}))]
    return [figure for figure in both if figure is not None] or [level_db(0)]


def is_enough(passing: float, share: float) -> bool:
    """Tell whether the share of arrays that pass is what was asked for, but for rounding."""
    return passing >= share - 1e-12


def assumptions(evaluator: Evaluator) -> str:
    """Say what the figures take for granted."""
    problem, scene = evaluator.problem, evaluator.scene
    errors = [f"{key}={size:g}" for key in ERRORS if (size := problem.tolerances.get(key))]
    sent = "one pulse" if problem.is_pulse else "a code that repeats"
    sent += f", sent with errors of {', '.join(errors)}" if errors else ", sent without error"
    if problem.foci or problem.nulls:
        source = Measured.description if scene is None else scene.source.description
        sent += f"; {source}"
    amplifiers = "linear or saturated" if runs_saturated(problem) else "linear"
    lags = "whole lags" if problem.oversampling == 1 else "any lag"
    echo = f"{amplifiers} amplifiers; sidelobes at {lags} from the echo, with no window"
    if scene is not None and scene.has_spots:
        echo += ", on one receiver or a beam that points at the target"
    if problem.doppler and depends_on_range(problem):
        echo += f"; targets {covered_range(problem)}"
    if problem.is_pulse and scene is not None and eclipsed_foci(scene):
        echo += "; a receiver that listens while the pulse is sent"
    if problem.doppler and band_of(problem) is None:
        echo += "; no stretch of the echo, since there is no carrier"
    return f"{sent}; {echo}"


def covered_range(problem: Problem) -> str:
    """Say up to which range the verdict on the antennas' sidelobes holds."""
    last, band = covered_delays(problem)[1], band_of(problem)
    if last >= problem.samples:
        return "at any range"
    if band is None:
        return f"up to a delay of {last:g} samples"
    return f"up to {last * band.range_per_sample_m:.3g} m"
