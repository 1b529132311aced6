"""CyPMLI unrolled into a network whose layers have their own learned settings."""

import os
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch._subclasses.fake_tensor import unset_fake_temporarily
from torch.utils.checkpoint import checkpoint as recomputed

from nfunroll._support import checks as check
from nfunroll._support import limits
from nfunroll._support.files import expanded
from nfunroll._support.tracing import full_precision, is_traced
from nfunroll._support.types import Values
from nfunroll._support.watching import Depth, watcher
from nfunroll.errors import InputError, warn
from nfunroll.layers.checkpoint import (
    CUSTOM_MODULE,
    KEY,
    VERSION,
    checkpoint_path,
    class_name,
    load_weights,
    read_checkpoint,
    write_checkpoint,
)
from nfunroll.layers.cypmli import outside_the_graph
from nfunroll.layers.exporting import programs
from nfunroll.layers.general import General
from nfunroll.layers.model import Copies, Model, State, shifted
from nfunroll.layers.momentum import Momentum
from nfunroll.layers.rho_gamma import RhoGamma
from nfunroll.layers.steered import Codebook, Steered
from nfunroll.operators.phases import on_circle
from nfunroll.problem import Problem
from nfunroll.starts.built import built_start
from nfunroll.starts.random import random_starts
from nfunroll.terms.objective import Objective
from nfunroll.terms.paper_matrix import LOADINGS
from nfunroll.terms.prepared import flatten, objective_of

MODELS: dict[str, type[Model]] = {
    "rho_gamma": RhoGamma,
    "momentum": Momentum,
    "general": General,
    "steered": Steered,
}
_OFF_THE_CIRCLE = 1e-5  # how far from 1 a start's modulus must be for it to be projected
_MEASURED_STARTS = 5


class UnrolledCyPMLI(nn.Module):
    """CyPMLI unrolled into `layers` iterations, each with one gradient and learned settings.

    `network(problem, x0)` maps starts (…, M, N) to waveforms. Only the phases of a start are
    used. In training mode the result is the last iterate. In evaluation mode it is the best, the
    start included. A subclass may override `forward` and `start`.

    Args:
        layers: the number of iterations. `steered` needs only 8.
        model: `rho_gamma`, which learns ρ and γ in each layer of the printed update and starts
            at the paper's constants; `momentum`, which learns a heavy-ball step; `general`, which
            learns a quasi-Newton step, supports every smooth term, and builds its own start; or
            `steered`, which learns one radar's codes too. The others run at any size.
        activation_checkpointing: recompute each layer in the backward pass, to save memory.
        loading: the λ of `rho_gamma`: `bound`, `eig` or `rms`, as in `cypmli_step`. `rms` is by far
            the fastest.
        learns_penalty_factor: whether each layer of `rho_gamma` also learns a factor on the terms
            that γ does not weigh, such as a `Link`.

    Attributes:
        weights: the layers' settings. For `rho_gamma` it is (layers, 2): the log of the factor on
            λ + ρ, and the offset to the logit of γ. The log of a penalty factor is a third column.
        codebook: for `steered`, a module that holds its `codes`.
        training_record: the family and the settings that it was trained with.
    """

    def __init__(
        self,
        layers: int = 30,
        model: str = "rho_gamma",
        activation_checkpointing: bool = False,
        *,
        loading: str = "bound",
        learns_penalty_factor: bool = False,
    ) -> None:
        super().__init__()
        self.model = check.choice("model", model, MODELS)
        self.layers = check.whole("layers", layers)
        limits.require_at_most("layers is", self.layers, limits.MOST_LAYERS)
        check.flag("activation_checkpointing", activation_checkpointing)
        self.activation_checkpointing = bool(activation_checkpointing)
        self.loading = check.choice("loading", loading, LOADINGS)
        self.learns_penalty_factor = check.flag("learns_penalty_factor", learns_penalty_factor)
        self._model = _new_model(self.model, **_options_of(self))
        self.weights = nn.Parameter(torch.zeros(self._model.shape(self.layers)))
        self.codebook = Codebook() if self._model.learns_codes else None
        self._weights_there = Copies()
        self.training_record: dict[str, Any] = {}

    @classmethod
    @unset_fake_temporarily()  # the weights are real even where the problem is only traced
    @torch.inference_mode(False)
    def load(cls, checkpoint: str | os.PathLike[str]) -> "UnrolledCyPMLI":
        """Load a trained network, by its shipped name or its path, in evaluation mode."""
        content = read_checkpoint(checkpoint)
        record = content[KEY]
        lacks_its_subclass = "module" in record and not overrides(cls, "forward", "start")
        if record["model"] == CUSTOM_MODULE or lacks_its_subclass:
            name = f"{record.get('module', 'mine.Own')!s:.80}"
            raise InputError(
                f"{checkpoint} holds the weights of a module of your own, whose class it does not "
                f"import. Name that, as in solver.module={name} (for compare, module={name}). Or "
                "build it, and give its load_state_dict the checkpoint's 'state_dict'."
            )
        if not _is_whole(record):
            raise InputError(f"the network in {checkpoint} is damaged. Copy or train it again.")
        network = cls(record["layers"], record["model"])
        vars(network).update(options := record.get("options", {}))
        network._model = _new_model(network.model, **options)
        network.weights = nn.Parameter(record["weights"])
        if network.codebook is not None:
            network.codebook = Codebook(record["codes"], record["radar"])
        if "module" in record:
            load_weights(network, content, checkpoint)
        network.training_record = record["training"]
        return network.eval()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, all at once, over any file of that name."""
        write_checkpoint(expanded(path), record_of(self), state_dict=self.state_dict())

    def extra_repr(self) -> str:
        options = "".join(f", {key}={value}" for key, value in _options_of(self).items())
        return f"layers={self.layers}, model={self.model}{options}"

    def forward(self, problem: Problem, x0: Values | None = None) -> Tensor:
        if self.loading == "eig" and torch.compiler.is_dynamo_compiling():
            return outside_the_graph(UnrolledCyPMLI.forward, self, problem, x0)
        with full_precision(problem.device):
            _warn_of_idle_codes(self, x0)
            x0 = start_of(self, problem) if x0 is None else x0
            batch = flatten(problem, x0, "x0")
            self._model.require_support(problem, batch.objective, len(batch.x))
            return batch.restored(self._through_layers(problem, batch.objective, batch.x))

    def _through_layers(self, problem: Problem, objective: Objective, x: Tensor) -> Tensor:
        model, watching = self._model, watcher()
        layers, stretch = watching.depth(self) or Depth(self.layers)
        state = State(objective.project(x) if objective.arcs else on_circle(x, _OFF_THE_CIRCLE))
        table = watching.settings(self, settings_table(self, objective, state.x))
        layer = model.layer
        if self.activation_checkpointing and torch.is_grad_enabled() and not is_traced():
            layer = partial(recomputed, layer, use_reentrant=False)
        best = x.real.new_full((len(x),), torch.inf), state.x
        for setting in model.by_layer(table, stretch * self.layers).unbind(1)[:layers]:
            x = state.x
            state, value = layer(objective, state, setting)
            watching.evaluated(problem, x, value)
            if not self.training:
                best = _lower(best, value, x)
        if self.training:
            return state.x
        value, x = _lower(best, objective.value(state.x), state.x)
        watching.returned(x, value)
        return x

    def start(self, problem: Problem, seed: int = 0) -> Tensor:
        """Return the initial waveform that `forward` uses without x0: (M, N), or (B, M, N).

        `general` builds that from the problem where it can, and `steered` from its codes. The
        others draw random phases.
        """
        with torch.no_grad(), full_precision(problem.device):
            return _default_start(self, problem, check.whole("seed", seed, 0))

    def schedule(self, problem: Problem) -> dict[str, Tensor]:
        """Return each setting by layer on the (first) problem, as raw weights that are 0 untrained.

        `rho_and_gamma` gives ρ and γ themselves.
        """
        model = self._model
        objective, x, _ = flatten(problem, self.start(problem))
        by_layer = model.by_layer(settings_table(self, objective, x), self.layers)[0]
        return dict(zip(model.settings, by_layer.detach().T.clone(), strict=True))

    def rho_and_gamma(self, problem: Problem) -> tuple[Tensor, Tensor]:
        """Return ρ as a multiple of λ, and γ itself, in each layer on the (first) problem.

        A layer's loading is (1 + ρ)·λ. For `rho_gamma`, λ is that of the network's own `loading`,
        with which both can go to `CyPMLI` under `rho_unit="loading"`. Unless that is `eig`, it is
        not the paper's eigenvalue: see `rho_over_eigenvalue`. For the other models, λ stands for
        the inverse of the untrained step.

        Examples:
            >>> from nfunroll import load_problem
            >>> rho, gamma = UnrolledCyPMLI.load("rho_gamma").rho_and_gamma(load_problem("focus"))
            >>> print(f"{rho[0]:.3f}, {gamma[0]:.3f}")
            -0.713, 0.555
        """
        log_loading, log_odds = self._model.log_loading_and_odds(self.schedule(problem))
        return log_loading.expm1(), shifted(objective_of(problem).gamma.detach()[:1], log_odds)

    def rho_over_eigenvalue(self, problem: Problem) -> Tensor:
        """Return each layer's ρ over the paper's λ, the top eigenvalue of R, for `rho_gamma`.

        This is the figure to publish. It is measured, as the median over runs from a few random
        starts, or over a batch. `CyPMLI` replays it with `rho_unit="loading"` and `loading="eig"`.
        """
        if not isinstance(model := self._model, RhoGamma):
            raise InputError(f"rho_over_eigenvalue is for the model rho_gamma, not {self.model}.")
        count = problem.batch_shape[0] if problem.batch_shape else _MEASURED_STARTS
        with torch.no_grad(), full_precision(problem.device):
            objective, x, _ = flatten(problem, random_starts(problem, count, seed=0))
            model.require_support(problem, objective, len(x))
            ratios = model.over_eigenvalue(objective, x, settings_table(self, objective, x))
        return ratios.nanmedian(1).values

    def export(self, problem: Problem, path: str | os.PathLike[str]) -> None:
        """Write a program that runs as this network does, and needs no nfunroll.

        The program of `steered` takes `foci`, (F, 3): each one's angle_deg, range_m and
        elevation_deg. That of any other model takes `target`, if the problem has a radar, and `x0`.
        The data of each `Link` and `Quadratic` follow. The rest of the problem is built in.

        Args:
            problem: gives the shapes of the inputs, and all that is no input.
            path: a `.pt2` file for `torch.export.load`, or an `.onnx` file for ONNX Runtime. That
                has float32 tensors, with a last axis of (real, imaginary) where they are complex.
                Its outputs are `waveform`, `valid` and `sidelobes_db`. It is run and compared with
                the network before it is written.
        """
        if not isinstance(problem, Problem):
            raise InputError("export needs a Problem, and then the path of a .pt2 or .onnx file.")
        programs.export(self, problem, expanded(path), takes_foci=self.codebook is not None)


def _options_of(network: UnrolledCyPMLI) -> dict[str, Any]:
    """Return those options of `rho_gamma` that are not at their defaults."""
    defaults = {"loading": "bound", "learns_penalty_factor": False}
    options = {key: getattr(network, key) for key in defaults}
    return {key: value for key, value in options.items() if value != defaults[key]}


def _new_model(name: str, **options: Any) -> Model:
    if options and name != "rho_gamma":
        raise InputError(f"{' and '.join(options)} is for the model rho_gamma, and not for {name}.")
    return MODELS[name](**options)


def model_of(network: UnrolledCyPMLI) -> Model:
    return network._model


def overrides(kind: type[UnrolledCyPMLI], *methods: str) -> bool:
    """Tell whether a subclass has its own version of any of those methods."""
    return any(getattr(kind, name) is not getattr(UnrolledCyPMLI, name) for name in methods)


def start_of(network: UnrolledCyPMLI, problem: Problem, seed: int = 0) -> Tensor:
    """Return `network.start`, with the gradient to its codes."""
    if overrides(type(network), "start"):
        return network.start(problem, seed)
    return _default_start(network, problem, seed)


def _warn_of_idle_codes(network: UnrolledCyPMLI, x0: object) -> None:
    """Say so where a training loop would leave the codes of `steered` as they are."""
    is_learning = network.training and torch.is_grad_enabled() and not is_traced()
    if network.codebook is None or not is_learning or not network.codebook.codes.requires_grad:
        return
    if not network.codebook.radar:
        warn(
            "This steered network has no codes, so it would learn only its layers. Before training "
            "it, call nfunroll.training.find_codes(network, family)."
        )
    elif x0 is not None and not getattr(x0, "requires_grad", False):
        warn(
            "This steered network was given x0 in the place of its codes, so it would learn only "
            "its layers. In training, call network(problem)."
        )


def _default_start(network: UnrolledCyPMLI, problem: Problem, seed: int) -> Tensor:
    if network.codebook is not None:
        x = network.codebook(problem)
    else:
        with torch.no_grad():
            built = built_start(problem, seed) if network._model.builds_start else None
        x = random_starts(problem, 1, seed) if built is None else built.x
    return x.expand(*problem.batch_shape, -1, -1).contiguous() if problem.batch_shape else x[0]


def settings_table(network: UnrolledCyPMLI, objective: Objective, x: Tensor) -> Tensor:
    """Return the network's settings for each waveform, as (B, knots, settings)."""
    weights = network._weights_there.of(network.weights, objective.gamma)
    return network._model.table(weights, objective, x)


def _lower(kept: tuple[Tensor, Tensor], value: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Keep each problem's lower objective and its waveform. A NaN never wins."""
    is_lower = value < kept[0]
    return value.where(is_lower, kept[0]), x.where(is_lower[:, None, None], kept[1])


def record_of(network: UnrolledCyPMLI) -> dict[str, Any]:
    """Return the network as the plain values and tensors that a checkpoint holds."""
    if not all(values.isfinite().all() for values in network.parameters()):
        raise InputError("the network's weights are not finite, so it is not saved.")
    record = {
        "version": VERSION,
        "model": network.model,
        "layers": network.layers,
        "weights": network.weights.detach().cpu().clone(),
        "training": network.training_record,
    }
    if options := _options_of(network):
        record["options"] = options
    if overrides(type(network), "forward", "start"):
        record["module"] = class_name(type(network))
    if (codebook := network.codebook) is not None:
        record |= {"codes": codebook.codes.detach().cpu().clone(), "radar": codebook.radar}
    return record


def _is_whole(record: dict[str, Any]) -> bool:
    """Tell whether a record has each tensor of its model: real, finite and of the right shape."""
    try:
        model = _new_model(record["model"], **record.get("options", {}))
        shapes = {"weights": model.shape(record["layers"])}
        if model.learns_codes:
            radar = record["radar"]
            shapes["codes"] = (sum(radar["counts"]), radar["samples"], 2) if radar else (0,)
        stored = [(record[name], shape) for name, shape in shapes.items()]
        return all(
            values.shape == shape and values.is_floating_point() and values.isfinite().all()
            for values, shape in stored
        )
    except (KeyError, TypeError, AttributeError, RuntimeError, InputError):
        return False


def kept_network(checkpoint: str | os.PathLike[str]) -> UnrolledCyPMLI:
    """Return a checkpoint's network for a solver. It is read again only if its file changes."""
    path = checkpoint_path(checkpoint).resolve()
    status = path.stat()
    return _read_once(path, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=16)
def _read_once(path: Path, stamp: tuple[int, ...]) -> UnrolledCyPMLI:
    return UnrolledCyPMLI.load(path)
