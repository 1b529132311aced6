"""What to do about a requirement that a design has missed. Each piece must work when followed."""

from dataclasses import replace

import numpy as np

from nfunroll._support.types import Metrics
from nfunroll.errors import DesignWarning
from nfunroll.metrics.concerns import has_null_from_the_array
from nfunroll.metrics.evaluator import Evaluator
from nfunroll.metrics.measurements import (
    MEASUREMENTS,
)
from nfunroll.metrics.transmission import Transmission
from nfunroll.problem import Problem, band_of
from nfunroll.problem.requirements import REQUIREMENTS, Requirement
from nfunroll.scene.nulls import FAR_M

_FRAUNHOFERS = 2.0 ** np.arange(-2, 15)  # the nearest ranges that are tried for a null
_STRETCH_SIDELOBES = 0.1  # their amplitude for each sample by which an echo is stretched


class UnmetWarning(DesignWarning):
    """A design has missed a requirement."""


def what_to_do(
    metrics: Metrics, x: np.ndarray, evaluator: Evaluator, solver: str, was_cut_short: bool
) -> str:
    """Return the advice for one waveform, which is empty if it meets every requirement."""
    missed = {key: row for key, row in metrics.get("requirements", {}).items() if not row["met"]}
    if not missed:
        return ""
    problem, sentences = evaluator.problem, []
    if all(REQUIREMENTS[key].is_met(row["reached"], row["asked"]) for key, row in missed.items()):
        sentences.append(
            f"Each requirement holds on {metrics['tolerances']['share']:.0%} of the arrays, but "
            f"only {metrics['yield']:.1%} meet them all at once."
        )
    for key, row in missed.items():
        requirement, asked, reached = REQUIREMENTS[key], row["asked"], row["reached"]
        sentences += [f"require.{key}={asked:g} is not met.", _of_the_errors(requirement, row)]
        if requirement.is_met(row.get("linear", reached), asked) and "linear" in row:
            sentences.append("It holds on linear amplifiers, and not on saturated ones.")
        if "nominal" not in row and _only_in_the_model(requirement, row):
            sentences.append(_of_the_model(key, x, evaluator))
        elif solver != "unrolled":
            eased = requirement.eased_from([asked, reached][requirement.worst_of([asked, reached])])
            sentences += [_of_the_stretch(key, problem)]
            can_be_eased = requirement.is_met(
                reached, eased
            )  # a level above 0 dB cannot be asked for
            first = f"Relax it to {eased:g}, or" if can_be_eased else "To come nearer,"
            sentences += [f"{first} {requirement.advice(problem)}."]
    if solver == "unrolled":
        sentences.append("A network ignores `require`. Use solver=auto, which enforces it.")
    elif was_cut_short:
        sentences.append("The solver had not converged, so more solver.iterations may also help.")
    return " ".join(filter(None, sentences))


def _only_in_the_model(requirement: Requirement, row: Metrics) -> bool:
    return requirement.is_met(row.get("as_modelled", row["reached"]), row["asked"])


def _of_the_model(key: str, x: np.ndarray, evaluator: Evaluator) -> str:
    """Advise on a requirement that holds under the steering's model alone.

    Plane waves ignore a null's ranges, so this very design comes back when they are given. The
    nearest range at which it holds can therefore be found here.
    """
    said = "It holds only in the steering's model."
    true, problem = evaluator.exact_paths, evaluator.problem
    if key == "null_db" and true and (scene := true.scene) and has_null_from_the_array(problem):
        for nearest_m in scene.array.fraunhofer_m(scene.band) * _FRAUNHOFERS:
            ranges_m = (float(f"{nearest_m:.2g}"), FAR_M)
            nulls = [replace(null, ranges_m=null.ranges_m or ranges_m) for null in scene.nulls]
            sent = Transmission(replace(true, scene=replace(scene, nulls=nulls)), x)
            if sent.null_depths_db().max() <= problem.require[key]:
                return (
                    f"{said} A null with no ranges begins close to the array. Give it ranges_m: "
                    f"[{ranges_m[0]:g}, 1e9], or if nearer ones matter use steering=spherical."
                )
    return f"{said} Use steering=spherical."


def _of_the_stretch(key: str, problem: Problem) -> str:
    if not MEASUREMENTS[key].is_of_sidelobes or (band := band_of(problem)) is None:
        return ""
    speed_mps = problem.doppler * band.speed_per_cycle_mps
    stretch = band.stretch_samples(speed_mps)
    if _STRETCH_SIDELOBES * stretch < 10 ** (problem.require[key] / 20):
        return ""
    return f"At {speed_mps:.3g} m/s an echo is stretched by {stretch:.2g} samples, which raises it."


def _of_the_errors(requirement: Requirement, row: Metrics) -> str:
    if "worst_error" not in row:
        return ""
    error = f"tolerances.{row['worst_error']}"
    if "errors_alone" in row and not requirement.is_met(row["errors_alone"], row["asked"]):
        are_dead = row["worst_error"] == "failed"
        fix = "use more reliable antennas" if are_dead else "calibrate that better"
        level = f"{row['errors_alone']:.1f} dB"
        return f"The errors alone reach {level}, and {error} matters most, so {fix}."
    if requirement.is_met(row["nominal"], row["asked"]):
        return f"It holds on {row['yield']:.1%} of the arrays, and {error} matters most."
    return ""
