"""The terms that a problem asks for. One whose weight is 0 is left out, and costs nothing."""

from nfunroll.terms.inputs import Inputs
from nfunroll.terms.pattern import Mismatch
from nfunroll.terms.penalty import UserTerm
from nfunroll.terms.sidelobes import Wisl
from nfunroll.terms.stop_bands import StopBands
from nfunroll.terms.term import Term


def choose_terms(inputs: Inputs) -> list[Term]:
    asked = inputs.asked
    terms: list[Term] = []
    if inputs.uses_pattern:
        terms.append(Mismatch(inputs))
    if inputs.uses_sidelobes:
        terms.append(Wisl(inputs))
    if asked.stop_bands:
        terms.append(StopBands(inputs))
    terms += [UserTerm(inputs, penalty) for penalty in asked.penalties]
    return terms
