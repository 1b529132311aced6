"""An unrolled network as a solver, or as the opening of one."""

from itertools import islice

from torch import Tensor

from nfunroll.layers.unrolled import UnrolledCyPMLI, through_layers
from nfunroll.solvers.iterates import Best, Iterate, Run, follow
from nfunroll.terms.objective import Objective


def run_layers(
    network: UnrolledCyPMLI, objective: Objective, x: Tensor, layers: int, stretch: int = 1
) -> Run:
    """The first `layers` of them, with the settings spread over `stretch` times as many."""
    for value, moved in islice(through_layers(network, objective, x, stretch=stretch), layers):
        yield Iterate(x, value)
        x = moved
    return x


def run_to_best(network: UnrolledCyPMLI, objective: Objective, x: Tensor, stretch: int) -> Run:
    best, layers = Best(), stretch * network.layers
    x = yield from follow(run_layers(network, objective, x, layers, stretch), best.offer)
    return best.offer(Iterate(x, objective.value(x))).x
