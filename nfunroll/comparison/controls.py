"""The controls for a `rho_gamma` network: no learning at all, and one number in the place of it."""

import math
from collections.abc import Callable, Iterator, Sequence

from nfunroll.comparison.curves import Curve, Drawn, curve_of, with_one_mean
from nfunroll.comparison.entries import Entry
from nfunroll.layers.unrolled import UnrolledCyPMLI

# The search is over log₂(1 + ρ/λ): on this grid, and then at ever finer steps around the best.
_OCTAVES = (-2.0, -1.0, 0.0, 1.0, 2.0, -3.0)
_FINER_STEPS = (0.5, 0.25, 0.125)


def is_rho_gamma(entry: Entry) -> bool:
    unrolled = entry.network.unrolled if entry.network else None
    return entry.is_network and unrolled is not None and unrolled.model == "rho_gamma"


def controls(
    networks: Sequence[Entry], draw: Callable[[], list[Drawn]], evaluations: int
) -> Iterator[Entry]:
    """Yield the untrained network of each depth, and the best constant ρ for each network.

    `draw` gives the problems on which ρ is tuned, which must not be those of the comparison.
    """
    depths = sorted({entry.options["checkpoint"].layers for entry in networks})
    for layers in depths:
        label = "untrained" if len(depths) == 1 else f"untrained, {layers} layers"
        yield Entry(label, "unrolled", {"checkpoint": UnrolledCyPMLI(layers)}, is_control=True)
    batches = draw() if networks else []
    to_match = [curve_of(entry, batches, evaluations) for entry in networks]
    best = [_constant(_best_octave(batches, curve, evaluations)) for curve in to_match]
    yield from {entry.label: entry for entry in best}.values()


def _constant(octave: float) -> Entry:
    """Return the network's own iteration, at the problem's γ and with λ + ρ = 2^octave·λ."""
    rho = round(2**octave - 1, 2)
    options = {"rho": rho, "rho_unit": "loading", "loading": "bound"}
    return Entry(f"best constant rho ({rho:g})", "exact", options, is_control=True)


def _best_octave(batches: Sequence[Drawn], to_match: Curve, evaluations: int) -> float:
    """Find the ρ that is the first to match that curve's end, or else the one that ends lowest."""
    ranks: dict[float, tuple[float, float]] = {}

    def best_with(octaves: Sequence[float]) -> float:
        for octave in octaves:
            cap = min([evaluations, *(needed for needed, _ in ranks.values())])
            ranks[octave] = _rank(curve_of(_constant(octave), batches, int(cap)), to_match)
        return min(ranks, key=ranks.__getitem__)

    best = best_with(_OCTAVES)
    for step in _FINER_STEPS:
        best = best_with([best - step, best + step])
    return best


def _rank(curve: Curve, to_match: Curve) -> tuple[float, float]:
    """Return the evaluations to match, and then the objective there, to break a tie."""
    curve, to_match = with_one_mean([curve, to_match])
    first = curve.first_at(to_match.mean[-1])
    return (math.inf, curve.mean[-1]) if first is None else (first, curve.mean[first])
