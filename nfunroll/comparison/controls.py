"""The controls for a `rho_gamma` network: no learning, and one ρ and one γ for all the layers."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from nfunroll.comparison.curves import Curve, Drawn, curve_of, with_one_mean
from nfunroll.comparison.entries import Entry
from nfunroll.layers.unrolled import UnrolledCyPMLI
from nfunroll.terms.prepared import objective_of

# The search is on these grids, and then at ever finer steps around the best, in each by turns.
_OCTAVES, _ODDS = (-2.0, -1.0, 0.0, 1.0, 2.0, -3.0), (-1.0, 1.0, 2.0)
_FINER_STEPS = (0.5, 0.25, 0.125)


class _Constants(NamedTuple):
    octave: float  # log₂(1 + ρ/λ)
    odds: float = 0.0  # what is added to the logit of the problem's γ


def is_rho_gamma(entry: Entry) -> bool:
    unrolled = entry.network.unrolled if entry.network else None
    return entry.is_network and unrolled is not None and unrolled.model == "rho_gamma"


def controls(
    networks: Sequence[Entry], draw: Callable[[], list[Drawn]], evaluations: int
) -> Iterator[Entry]:
    """Yield the untrained network of each kind, and the best constant ρ and γ for each network.

    `draw` gives the problems on which those are tuned.
    """
    modules = [entry.options["checkpoint"] for entry in networks]
    kinds = sorted({(module.layers, module.loading) for module in modules})
    has_one_loading = len({module.loading for module in modules}) == 1
    for layers, loading in kinds:
        label = "untrained" if len(kinds) == 1 else f"untrained, {layers} layers"
        label += "" if has_one_loading else f", {loading}"
        untrained = UnrolledCyPMLI(layers, loading=loading)
        yield Entry(label, "unrolled", {"checkpoint": untrained}, is_control=True)
    batches = draw() if networks else []
    best = [_best_constants(entry, batches, evaluations) for entry in networks]
    yield from {entry.label: entry for entry in best}.values()


def _best_constants(network: Entry, batches: Sequence[Drawn], evaluations: int) -> Entry:
    """Find those that are the first to match the network's end, or else those that end lowest."""
    loading, to_match = network.options["checkpoint"].loading, curve_of(network, batches, 0)
    gamma = float(objective_of(batches[0].problem).gamma.mean())
    has_trade_off = batches[0].problem.has_radar and 0 < gamma < 1
    ranks: dict[_Constants, tuple[float, float]] = {}

    def best_with(candidates: Sequence[_Constants]) -> _Constants:
        for constants in candidates:
            if constants not in ranks and (has_trade_off or not constants.odds):
                cap = min([evaluations, *(needed for needed, _ in ranks.values())])
                curve = curve_of(_iteration(constants, loading, gamma), batches, int(cap))
                ranks[constants] = _rank(curve, to_match)
        return min(ranks, key=ranks.__getitem__)

    best = best_with([_Constants(octave) for octave in _OCTAVES])
    best = best_with([best._replace(odds=odds) for odds in _ODDS])
    for step in _FINER_STEPS:
        best = best_with([best._replace(octave=best.octave + way * step) for way in (-1, 1)])
        best = best_with([best._replace(odds=best.odds + way * step) for way in (-1, 1)])
    return _iteration(best, loading, gamma)


def _iteration(constants: _Constants, loading: str, gamma: float) -> Entry:
    """Return the network's own iteration, with those constants in every layer."""
    rho = round(2**constants.octave - 1, 2)
    label = f"best constant rho ({rho:g}, {loading})"
    options = {"rho": rho, "rho_unit": "loading", "loading": loading}
    if constants.odds:
        options["gamma"] = round(gamma / (gamma + (1 - gamma) * math.exp(-constants.odds)), 3)
        label += f", gamma {options['gamma']:g}"
    return Entry(label, "exact", options, is_control=True)


def _rank(curve: Curve, to_match: Curve) -> tuple[float, float]:
    """Return the evaluations to match, and then the objective there, to break a tie."""
    curve, to_match = with_one_mean([curve, to_match])
    first = curve.first_at(to_match.mean[-1])
    return (math.inf, curve.mean[-1]) if first is None else (first, curve.mean[first])
