"""The table of terms and the table of limits, from which a problem's objective is built."""

from nfunroll.operators.arcs import Arcs
from nfunroll.problem import Problem
from nfunroll.problem.penalties import AnyPenalty, Link, Quadratic
from nfunroll.problem.tensors import as_real, like
from nfunroll.problem.zone import objective_unit, sidelobe_scale
from nfunroll.terms.ambiguity import AmbiguitySidelobes
from nfunroll.terms.band_mean import BandMean
from nfunroll.terms.envelope import (
    Envelope,
    EnvelopeLimit,
    OutOfBand,
    OutOfBandLimit,
    OutOfBandPeakLimit,
)
from nfunroll.terms.focus_gain import FocusGain, GainLimit
from nfunroll.terms.limits import Limit
from nfunroll.terms.nulls import NullLimit, Nulls
from nfunroll.terms.objective import Objective
from nfunroll.terms.pattern import Mismatch
from nfunroll.terms.penalty import UserTerm
from nfunroll.terms.quadratic import LinkTerm, QuadraticTerm
from nfunroll.terms.sidelobe_limit import OutsideLimit, SidelobeLimit
from nfunroll.terms.sidelobes import Wisl
from nfunroll.terms.stop_bands import StopBandLimit, StopBandPeakLimit, StopBands
from nfunroll.terms.term import Term

# Each term says whether it applies to a problem. One that does not apply costs nothing.
TERMS: list[type[Term]] = [
    *(Mismatch, BandMean, FocusGain),
    *(Wisl, AmbiguitySidelobes),
    *(StopBands, Nulls, OutOfBand, Envelope),
]
# Each limit enforces the entry of `REQUIREMENTS` that has its `key`.
LIMITS: list[type[Limit]] = [
    *(SidelobeLimit, OutsideLimit, GainLimit, NullLimit),
    *(StopBandLimit, StopBandPeakLimit, OutOfBandLimit, OutOfBandPeakLimit, EnvelopeLimit),
]


def build_objective(problem: Problem, reuse_from: Objective | None = None) -> Objective:
    """Build the problem's objective from its terms and its limits.

    `reuse_from` is that of a problem with another target, foci or penalties, whose work is reused.
    """
    if reuse_from is None:
        terms = [kind(problem) for kind in TERMS if kind.applies_to(problem)]
    else:
        of_radar = (term for term in reuse_from.terms if isinstance(term, tuple(TERMS)))
        terms = [term.retargeted(problem) for term in of_radar]
    terms += [_added_term(problem, penalty) for penalty in problem.penalties]
    unit, arcs = objective_unit(problem), None
    if problem.similar_to is not None and problem.similarity is not None:
        arcs = Arcs.within(problem.similar_to.to(like(problem)), problem.similarity)
    return Objective(
        terms,
        gamma=as_real(problem, problem.gamma).reshape(-1),
        paper_unit=2 * problem.samples / sidelobe_scale(problem) if problem.has_radar else unit,
        unit=unit,
        levels=problem.phase_levels,
        limits=[kind(problem) for kind in LIMITS if kind.key in problem.require],
        has_chains=bool(problem.chains),
        arcs=arcs,
    )


def _added_term(problem: Problem, given: AnyPenalty) -> Term:
    if isinstance(given, Link):
        return LinkTerm(problem, given)
    if isinstance(given, Quadratic):
        return QuadraticTerm(problem, given)
    return UserTerm(problem, given)
