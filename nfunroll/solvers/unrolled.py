"""CyPMLI unrolled into a network whose layers have their own learned settings."""

import os
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn
from torch._subclasses.fake_tensor import unset_fake_temporarily
from torch.utils.checkpoint import checkpoint as recomputed

from nfunroll import _checks as check
from nfunroll._files import expanded, replacing
from nfunroll.errors import InputError
from nfunroll.operators.objective import Objective
from nfunroll.problem import Problem
from nfunroll.solvers.checkpoint import KEY, VERSION, read_checkpoint
from nfunroll.solvers.cypmli import refuse_extensions, require_matrix_memory
from nfunroll.solvers.iterates import Best, Iterate, Run, finish, follow
from nfunroll.solvers.layers import MODELS


class UnrolledCyPMLI(nn.Module):
    """`layers` iterations of one gradient evaluation each. It runs at any size and any γ.

    `network(problem, x0)` maps starts (…, M, N) to waveforms. In training mode that is the last
    iterate. In evaluation mode it is the best, the start included.

    Args:
        model: `rho_gamma`, which learns ρ and γ in each layer of the printed update and starts
            at the paper's constants; or `momentum`, which learns a heavy-ball step.
        activation_checkpointing: recompute each layer in the backward pass, to save memory.

    Attributes:
        weights: the one parameter. For `rho_gamma` it is (layers, 2): the log of the factor on
            λ + ρ, and the offset to the logit of γ.
        training_record: the family and the settings that it was trained with.
    """

    def __init__(
        self, layers: int = 30, model: str = "rho_gamma", activation_checkpointing: bool = False
    ) -> None:
        super().__init__()
        self.layers = check.whole("layers", layers)
        self.model = check.choice("model", model, MODELS)
        self.activation_checkpointing = check.flag(
            "activation_checkpointing", activation_checkpointing
        )
        self._kind: Any = MODELS[model]
        self.weights = nn.Parameter(torch.zeros(self._kind.shape(self.layers)))
        self.training_record: dict[str, Any] = {}

    @classmethod
    @unset_fake_temporarily()  # the weights are real even where the problem is only traced
    @torch.inference_mode(False)
    def load(cls, checkpoint: str | os.PathLike[str]) -> "UnrolledCyPMLI":
        """A trained network, by shipped name or by path, in evaluation mode."""
        record = read_checkpoint(checkpoint)[KEY]
        kind, weights = MODELS.get(record["model"]), record["weights"]
        fits = kind is not None and weights.shape == kind.shape(record["layers"])
        if not (fits and weights.is_floating_point() and weights.isfinite().all()):
            raise InputError(f"the network in {checkpoint} is damaged. Copy or train it again.")
        network = cls(record["layers"], record["model"])
        network.weights = nn.Parameter(weights)
        network.training_record = record["training"]
        return network.eval()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, all at once, over any file of that name."""
        with replacing(expanded(path)) as temporary, temporary.open("wb") as file:
            torch.save({KEY: self._record()}, file)

    def extra_repr(self) -> str:
        return f"layers={self.layers}, model={self.model}"

    def forward(self, problem: Problem, x0: Any) -> Tensor:
        objective, x, leading = problem._flatten(x0, "x0")
        self._check(problem, len(x))
        if self.training:
            x = finish(self._run(objective, x))
        else:
            x = finish(self._run_to_best(objective, x))
        return x.reshape(*leading, *x.shape[-2:])

    def schedule(self, problem: Problem) -> dict[str, Tensor]:
        """Each learned setting by layer, as it is on the (first) problem."""
        objective, x, _ = problem._flatten(torch.ones(problem.antennas, problem.samples))
        by_layer = self._kind.by_layer(self._table(objective, x), self.layers)[0].detach()
        return dict(zip(self._kind.settings, by_layer.T, strict=True))

    def _check(self, problem: Problem, rows: int) -> None:
        if self.model == "rho_gamma":
            refuse_extensions(problem, "The unrolled model rho_gamma")
            require_matrix_memory(problem, rows, "bound")
        else:
            refuse_extensions(problem, "The unrolled model momentum", allowed=("stop_bands",))
            problem._require_memory("This network", rows, 20 * problem.antennas * problem.samples)

    def _table(self, objective: Objective, x: Tensor) -> Tensor:
        # Not `.to`, which would reach for a real GPU when x is only a fake CUDA tensor.
        weights = x.real.new_empty(self.weights.shape).copy_(self.weights)
        return self._kind.table(weights, objective, x)

    def _run(
        self,
        objective: Objective,
        x: Tensor,
        table: Tensor | None = None,
        layers: int | None = None,
        stretch: int = 1,
    ) -> Run:
        """The first `layers` layers, with the settings of `table` if given.

        `stretch` spreads the settings of `momentum` over so many times its layers.
        """
        table = self._table(objective, x) if table is None else table
        state, layer = self._kind.State(x), self._kind.layer
        for setting in self._kind.by_layer(table, stretch * self.layers).unbind(1)[:layers]:
            if self.activation_checkpointing and torch.is_grad_enabled():
                moved, value = recomputed(layer, objective, state, setting, use_reentrant=False)
            else:
                moved, value = layer(objective, state, setting)
            yield Iterate(state.x, value)
            state = moved
        return state.x

    def _run_to_best(self, objective: Objective, x: Tensor, stretch: int = 1) -> Run:
        best = Best()
        x = yield from follow(self._run(objective, x, stretch=stretch), best.offer)
        return best.offer(Iterate(x, objective.value(x))).x

    def _record(self) -> dict[str, Any]:
        if not self.weights.isfinite().all():
            raise InputError("the network's weights are not finite, so it is not saved.")
        return {
            "version": VERSION,
            "model": self.model,
            "layers": self.layers,
            "weights": self.weights.detach().cpu().clone(),
            "training": self.training_record,
        }


@cache
def shipped(name: str) -> UnrolledCyPMLI:
    return UnrolledCyPMLI.load(name)
