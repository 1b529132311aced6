"""A user's own function of the waveform, with its gradient from autograd."""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.cost import Cost
from nfunroll._support.tracing import is_traced, on_the_users_device
from nfunroll._support.types import Metrics
from nfunroll.errors import InputError, call_users_code, is_out_of_memory
from nfunroll.problem import Problem
from nfunroll.problem.penalties import AnyPenalty, Penalty, arguments_like
from nfunroll.problem.tensors import as_real, like
from nfunroll.terms.term import Evaluation, Term


class UserTerm(Term):
    """A user's `Penalty` as a term, whose gradient comes from autograd."""

    origin, may_be_negative = "other", True

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        self.name = f"the penalty '{penalty.name}'"
        self.scale = as_real(problem, penalty.weight)
        self.cost = Cost(6 * problem.antennas * problem.samples)
        self._penalty, self._dtype = penalty, problem.dtype
        self._function = partial(penalty.function, **arguments_like(penalty, like(problem)))
        self._problems = math.prod(problem.batch_shape)

    def value(self, x: Tensor) -> Tensor:
        """Call the function on one whole batch of problems at a time, whatever the starts."""
        if self._problems in (1, len(x)):
            return self._call(x)
        return torch.cat([self._call(batch) for batch in x.split(self._problems)])

    def evaluate(self, x: Tensor) -> Evaluation:
        if is_traced():
            value, backward = torch.func.vjp(self.value, x)[:2]
            return Evaluation(value, backward(torch.ones_like(value))[0] / 4)
        # The graph is kept only if something is being learned: x, or the function's parameters.
        is_tracked = torch.is_grad_enabled() and (x.requires_grad or self.value(x).requires_grad)
        with torch.inference_mode(False), torch.enable_grad():
            x = x if is_tracked and x.requires_grad else x.detach().clone().requires_grad_()
            value, gradient = self.value(x), None
            if value.requires_grad:
                (gradient,) = torch.autograd.grad(
                    value.sum(), x, create_graph=is_tracked, allow_unused=True
                )
        if gradient is None:
            raise InputError(
                f"{self.name} has no gradient with respect to the waveform. Write it in torch "
                "operations on x, without .detach(), .item() or NumPy."
            )
        return Evaluation(value if is_tracked else value.detach(), gradient.resolve_conj() / 4)

    def check(self, x: Tensor) -> None:
        try:
            with torch.no_grad():
                value, gradient = self.evaluate(x)
        except (RuntimeError, TypeError, IndexError) as error:
            if is_out_of_memory(error):
                raise
            raise InputError(
                f"{self.name} fails on waveforms of shape {tuple(x.shape)}, in {x.dtype} on "
                f"{x.device}, that need a gradient: {error}"
            ) from error
        usable = x.isfinite().all(-1).all(-1)
        for what, numbers in (("value", value), ("gradient", gradient)):
            if not numbers[usable].isfinite().all():
                raise InputError(
                    f"{self.name} has a {what} of NaN or infinity. Guard its divisions, roots "
                    "and logarithms."
                )

    def metrics(self, x: np.ndarray, index: int) -> Metrics:
        waveform = torch.as_tensor(x).to(self.scale.device, self._dtype)
        value = float(self._call(waveform.repeat(self._problems, 1, 1))[index])
        return penalty_metrics(self._penalty, value)

    def _call(self, x: Tensor) -> Tensor:
        with on_the_users_device():
            value = call_users_code(self._function, x)
        if not isinstance(value, Tensor):
            raise InputError(
                f"{self.name} must return a tensor, so that it has a gradient, but returns "
                f"a {type(value).__name__}."
            )
        if value.shape != (len(x),):
            raise InputError(
                f"{self.name} must map waveforms {tuple(x.shape)} to shape ({len(x)},), not to "
                f"{tuple(value.shape)}. Reduce over antennas and samples, as in .mean((1, 2)). "
                "If it holds data for a batch of problems, give that to the Penalty as data={…}."
            )
        if value.is_complex():
            raise InputError(f"{self.name} must be real, but it is complex. Take .abs() or .real.")
        return value.to(self.scale.dtype)


def penalty_metrics(penalty: AnyPenalty, value: float, **details: object) -> Metrics:
    """Return a term's row among the metrics' `penalties`. Its value is without its weight."""
    row = {"name": penalty.name, "weight": penalty.weight, "value": value, **details}
    return {"penalties": [row]}
