"""An unrolled network as a solver, or as the opening of one."""

from dataclasses import dataclass
from itertools import islice

from torch import Tensor

from nfunroll.layers.unrolled import UnrolledCyPMLI, through_layers
from nfunroll.solvers.iterates import Best, Iterate, Run, follow
from nfunroll.terms.objective import Objective


@dataclass
class Network:
    """The network of one solve, with a count of the layers that have really run.

    Attributes:
        is_chosen: whether the user named it. It then runs even where the cap cuts it short.
    """

    module: UnrolledCyPMLI
    is_chosen: bool
    layers_run: int = 0

    def run(self, objective: Objective, x: Tensor, layers: int, stretch: int = 1) -> Run:
        """Run the first `layers`, with the settings spread over `stretch` times as many."""
        steps = through_layers(self.module, objective, x, stretch=stretch)
        for value, moved in islice(steps, layers):
            self.layers_run += 1
            yield Iterate(x, value)
            x = moved
        return x

    def run_to_best(self, objective: Objective, x: Tensor, layers: int, stretch: int) -> Run:
        """Run them, and return the best waveform that any of them took or gave."""
        best = Best()
        x = yield from follow(self.run(objective, x, layers, stretch), best.offer)
        return best.offer(Iterate(x, objective.value(x))).x
