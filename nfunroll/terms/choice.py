"""The terms that a problem asks for. One whose weight is 0 is left out, and costs nothing."""

from collections.abc import Callable, Sequence

from nfunroll.operators.envelope import Limiter
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real, like
from nfunroll.problem.traits import beyond_band, radar_sidelobe_keys, uses_pattern, uses_sidelobes
from nfunroll.problem.zone import objective_unit, sidelobe_scale
from nfunroll.terms.ambiguity import AmbiguitySidelobes
from nfunroll.terms.band_mean import BandMean
from nfunroll.terms.envelope import Envelope, EnvelopeLimit, OutOfBand, OutOfBandLimit
from nfunroll.terms.focus_gain import FocusGain, GainLimit
from nfunroll.terms.limits import Limit
from nfunroll.terms.nulls import NullLimit, Nulls
from nfunroll.terms.objective import Kind, Objective
from nfunroll.terms.pattern import Mismatch
from nfunroll.terms.penalty import UserTerm
from nfunroll.terms.sidelobe_limit import OutsideLimit, SidelobeLimit
from nfunroll.terms.sidelobes import Wisl
from nfunroll.terms.stop_bands import StopBandLimit, StopBandPeakLimit, StopBands
from nfunroll.terms.term import Term

_MATCHES: dict[str, Callable[[Problem], Term]] = {
    "each_bin": Mismatch,
    "band_mean": BandMean,
    "foci": FocusGain,
}


def build_objective(problem: Problem, reuse_from: Objective | None = None) -> Objective:
    """Build the problem's objective from its terms and its limits.

    `reuse_from` is that of a problem with another target and foci, whose work is reused.
    """
    if reuse_from is None:
        terms = choose_terms(problem)
    else:
        terms = [term.retargeted(problem) for term in reuse_from.terms]
    return Objective(
        terms,
        gamma=as_real(problem, problem.gamma).reshape(-1),
        paper_unit=2 * problem.samples / sidelobe_scale(problem),
        unit=objective_unit(problem),
        levels=problem.phase_levels,
        limits=choose_limits(problem, terms),
        has_chains=bool(problem.chains),
    )


def choose_terms(problem: Problem) -> list[Term]:
    """List the terms of the problem's objective, with the pattern's first."""
    terms: list[Term] = []
    if uses_pattern(problem):
        terms.append(_MATCHES[problem.match](problem))
    if uses_sidelobes(problem):
        terms.append((AmbiguitySidelobes if radar_sidelobe_keys(problem) else Wisl)(problem))
    if problem.stop_bands:
        terms.append(StopBands(problem))
    if problem.nulls:
        terms.append(Nulls(problem))
    if beyond_band(problem):
        terms.append(OutOfBand(problem))
    if "envelope_db" in problem.require:
        terms.append(Envelope(problem))
    terms += [UserTerm(problem, penalty) for penalty in problem.penalties]
    return terms


def choose_limits(problem: Problem, terms: Sequence[Term]) -> list[Limit]:
    """List a limit for each requirement. Some share the work of one of the `terms`."""
    require = problem.require
    limits: list[Limit] = []
    if "sidelobes_db" in require:
        limits.append(SidelobeLimit(problem, require["sidelobes_db"]))
    if "outside_db" in require:
        limits.append(OutsideLimit(problem, require["outside_db"]))
    if "gain" in require:
        limits.append(GainLimit(problem, require["gain"]))
    if "null_db" in require:
        limits.append(NullLimit(problem, _one(Nulls, terms), require["null_db"]))
    if "stop_band_db" in require:
        limits.append(StopBandLimit(problem, require["stop_band_db"]))
    if "stop_band_peak_db" in require:
        limits.append(StopBandPeakLimit(problem, require["stop_band_peak_db"]))
    if "out_of_band_db" in require:
        limits.append(OutOfBandLimit(problem, _one(OutOfBand, terms), require["out_of_band_db"]))
    if "envelope_db" in require:
        limiter = Limiter(problem.samples, problem.is_pulse, like(problem))
        for limit in limits:
            limit.limiter = limiter
        limits.append(EnvelopeLimit(problem, _one(Envelope, terms), require["envelope_db"]))
    return limits


def _one(kind: type[Kind], terms: Sequence[Term]) -> Kind:
    return next(term for term in terms if isinstance(term, kind))
