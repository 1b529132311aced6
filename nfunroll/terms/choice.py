"""The terms that a problem asks for. One whose weight is 0 is left out, and costs nothing."""

from collections.abc import Callable, Sequence

from nfunroll.terms.ambiguity import AmbiguitySidelobes
from nfunroll.terms.band_mean import BandMean
from nfunroll.terms.focus_gain import FocusGain, GainLimit
from nfunroll.terms.inputs import Inputs
from nfunroll.terms.limits import Limit
from nfunroll.terms.nulls import NullLimit, Nulls
from nfunroll.terms.pattern import Mismatch
from nfunroll.terms.penalty import UserTerm
from nfunroll.terms.sidelobe_limit import SidelobeLimit
from nfunroll.terms.sidelobes import Wisl
from nfunroll.terms.stop_bands import StopBandLimit, StopBands
from nfunroll.terms.term import Term

MATCHES: dict[str, Callable[[Inputs], Term]] = {
    "each_bin": Mismatch,
    "band_mean": BandMean,
    "foci": FocusGain,
}


def choose_terms(inputs: Inputs) -> list[Term]:
    asked = inputs.asked
    terms: list[Term] = []
    if inputs.uses_pattern:
        terms.append(MATCHES[asked.match](inputs))
    if inputs.uses_sidelobes:
        terms.append((AmbiguitySidelobes if inputs.beyond_the_papers_sidelobes() else Wisl)(inputs))
    if asked.stop_bands:
        terms.append(StopBands(inputs))
    if asked.nulls:
        terms.append(Nulls(inputs))
    terms += [UserTerm(inputs, penalty) for penalty in asked.penalties]
    return terms


def choose_limits(inputs: Inputs, terms: Sequence[Term]) -> list[Limit]:
    require = inputs.asked.require
    limits: list[Limit] = []
    if "sidelobes_db" in require:
        limits.append(SidelobeLimit(inputs, require["sidelobes_db"]))
    if "gain" in require:
        limits.append(GainLimit(inputs, require["gain"]))
    for term in terms:
        if isinstance(term, Nulls) and "null_db" in require:
            limits.append(NullLimit(inputs, term, require["null_db"]))
        if isinstance(term, StopBands) and "stop_band_db" in require:
            limits.append(StopBandLimit(inputs, term, require["stop_band_db"]))
    return limits
