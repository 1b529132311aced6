"""The one interface through which `solve`, training and `compare` use a network.

A network is any module that maps (problem, x0) to waveforms. `as_network` wraps it where it enters,
and only this file knows whether it is one of our models, a subclass, or the user's own module.
"""

import inspect
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor, nn

from nfunroll._support.tracing import full_precision, has_values, on_the_users_device
from nfunroll.errors import InputError, call_users_code
from nfunroll.layers.checkpoint import CUSTOM_MODULE, VERSION, class_name
from nfunroll.layers.unrolled import UnrolledCyPMLI, model_of, overrides, record_of, start_of
from nfunroll.operators.phases import is_off_circle
from nfunroll.problem import Problem
from nfunroll.starts.built import Start, built_start
from nfunroll.terms.prepared import objective_of

_RANDOM_EVERY = 3  # one in so many training batches has random starts, where the others are built
_SOLVED = 1e-5  # an objective so low that a few problems below it would decide a validation


class Network:
    """Any module. Nothing is known of it but its signature.

    Attributes:
        name, label: what a result and a comparison call it.
        unrolled: the module itself, if it is an `UnrolledCyPMLI`.
        layers: its number of evaluations, if a call runs our layers and nothing else. It can then
            be cut short, takes any batch in one call, and treats each row on its own.
        stretch: over how many times its layers its settings may be spread, given the time.
        learns_codes: whether its start is a set of learned codes.
        scores_last_layer: whether validation takes its last iterate, and not its best.
        lowest_score: the objective below which a validation counts a problem as solved.
    """

    unrolled: UnrolledCyPMLI | None = None
    layers: int | None = None
    stretch = 1
    learns_codes = scores_last_layer = False
    lowest_score = 0.0

    def __init__(self, module: nn.Module) -> None:
        self.module, self.name, self.label = module, class_name(type(module)), type(module).__name__
        try:
            inspect.signature(module.forward).bind("problem", "x0")
        except TypeError as error:
            raise InputError(
                f"the forward of {self.label} must take (problem, x0), but: {error}."
            ) from None

    def __call__(self, problem: Problem, x0: Tensor) -> Tensor:
        """Call the module, and return its output if that has a waveform for each start."""
        with on_the_users_device():
            x = call_users_code(self.module, problem, x0)
        if not isinstance(x, Tensor) or x.shape != x0.shape:
            given = tuple(x.shape) if isinstance(x, Tensor) else f"a {type(x).__name__}"
            raise InputError(
                f"{self.label} must map (problem, x0) to waveforms of x0's shape, "
                f"{tuple(x0.shape)}, but returns {given}."
            )
        return x.to(x0)

    def require_waveforms(self, x: Tensor, when: str = "", allows_nan: bool = False) -> None:
        """Refuse an output off the unit circle, where the objective is easily lowered to no use."""
        if not has_values(x):
            return
        if not (allows_nan or x.sum().isfinite()):
            raise InputError(
                f"{self.label} returns NaN or infinity. Check its weights and divisions."
            )
        if is_off_circle(x).any():
            raise InputError(
                f"{self.label} returns samples that are not of modulus 1{when}. End it in x.sgn()."
            )

    @contextmanager
    def in_mode(self, training: bool) -> Iterator[None]:
        """Put the module in training or evaluation mode, and then each part back as it was."""
        before = [(part, part.training) for part in self.module.modules()]
        self.module.train(training)
        try:
            yield
        finally:
            for part, was_training in before:
                part.training = was_training

    def while_learning(self) -> AbstractContextManager[object]:
        """Return the context of a training step. A user's module keeps the modes that it has."""
        return nullcontext()

    def require_support(self, problem: Problem, rows: int) -> None:
        """Refuse a problem that it is known not to support, or more rows than fit in memory."""

    def start(self, problem: Problem, seed: int, constructions: bool) -> Start | None:
        """Return its start for a solve, or None for random phases."""
        return None

    def training_start(self, problem: Problem, random: Tensor, seed: int) -> Tensor:
        """Return its starts for a batch of a training, which has drawn `random` ones."""
        return random

    def record(self) -> dict[str, Any]:
        """Return what a checkpoint holds beside the module's `state_dict`."""
        return {
            "version": VERSION,
            "model": CUSTOM_MODULE,
            "module": class_name(type(self.module)),
            "layers": len(self.module.state_dict()),
            "weights": torch.empty(0),
            "training": {},
        }


class _Unrolled(Network):
    """An `UnrolledCyPMLI` or a subclass, which has a model, a start and a table of settings."""

    unrolled: UnrolledCyPMLI

    def __init__(self, module: UnrolledCyPMLI) -> None:
        super().__init__(module)
        self.unrolled, self._model = module, model_of(module)
        self.learns_codes = self._model.learns_codes
        self._has_a_start = self.learns_codes or overrides(type(module), "start")
        if not overrides(type(module), "forward", "start"):
            self.name, self.label = str(module), f"{module.model}, {module.layers} layers"
        if not overrides(type(module), "forward"):
            self.layers, self.stretch = module.layers, self._model.stretch
            self.scores_last_layer = not self._model.builds_start
        if self._model.builds_start and not self.learns_codes:  # a built start can be exact
            self.lowest_score = _SOLVED

    def while_learning(self) -> AbstractContextManager[object]:
        return self.in_mode(training=True)

    def require_support(self, problem: Problem, rows: int) -> None:
        if self.layers is not None:
            self._model.require_support(problem, objective_of(problem), rows)

    def start(self, problem: Problem, seed: int, constructions: bool) -> Start | None:
        if self._has_a_start:
            x = call_users_code(start_of, self.unrolled, problem, seed)
            name = "learned codes" if self.learns_codes else "its own start"
            return Start(name, x.reshape(-1, *x.shape[-2:]))
        return built_start(problem, seed) if constructions and self._model.builds_start else None

    def training_start(self, problem: Problem, random: Tensor, seed: int) -> Tensor:
        """A model that builds its starts gets random ones too, since a user may give it any."""
        builds = self._model.builds_start and seed % _RANDOM_EVERY != 0
        if not (builds or self._has_a_start):
            return random
        with full_precision(problem.device):
            return call_users_code(start_of, self.unrolled, problem, seed)

    def record(self) -> dict[str, Any]:
        return record_of(self.unrolled)


def as_network(module: nn.Module, name: str | None = None) -> Network:
    """Wrap a module. `name` takes the place of its class's in a result."""
    network = _Unrolled(module) if isinstance(module, UnrolledCyPMLI) else Network(module)
    network.name = name or network.name
    return network
