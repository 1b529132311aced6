"""Any descent under `similar_to`, by a change of variable that leaves it unconstrained."""

from dataclasses import fields
from typing import Any

from torch import Tensor

from nfunroll.solvers.iterates import Descent, Run, follow
from nfunroll.terms.objective import Objective
from nfunroll.terms.term import Evaluation


class _OfFreeAngles(Objective):
    """The objective as a function of the unimodular y of `Arcs.from_free`."""

    def evaluate(self, y: Tensor, *options: Any) -> Evaluation:
        assert self.arcs is not None
        value, gradient = super().evaluate(x := self.arcs.from_free(y), *options)
        along_the_circle = (x.conj() * gradient).imag * (self.arcs.half_width * y.real)
        return Evaluation(value, 1j * y * along_the_circle)


def on_arcs(
    descend: Descent, objective: Objective, x: Tensor, iterations: int, tolerance: float | None
) -> Run:
    """Run a descent on the free angles, and yield its iterates as waveforms."""
    arcs = objective.arcs
    assert arcs is not None
    free = _OfFreeAngles(*(getattr(objective, field.name) for field in fields(objective)))
    run = descend(free, arcs.to_free(x), iterations, tolerance)
    y = yield from follow(run, lambda iterate: iterate._replace(x=arcs.from_free(iterate.x)))
    return arcs.from_free(y) if iterations else x
