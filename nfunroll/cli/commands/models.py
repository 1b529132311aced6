"""From the config's `model` to a network in its Lightning module."""

import math
from functools import partial
from typing import Any

from nfunroll._support import checks as check
from nfunroll.errors import InputError, warn
from nfunroll.layers.custom_modules import class_named, new_module
from nfunroll.layers.unrolled import UnrolledCyPMLI
from nfunroll.training import UnrolledTraining


def training_of(settings: dict[str, Any], seed: int) -> UnrolledTraining:
    if settings.get("name") == "own":
        build = partial(_custom_training, check.whole("seed", seed, 0))
        return check.call("model=own", build, settings)
    if settings.get("module") is not None:
        raise InputError("model.module is for a network of your own. Add model=own.")
    return check.call("model", _built_in_training, settings)


def _custom_training(
    seed: int,
    /,
    name: str,
    learning_rate: float,
    gradient: str,
    module: str | None = None,
    layers: int | None = None,
    arguments: dict[str, Any] | None = None,
    noise: float = 0.1,
    backprop_steps: int = 0,
    early_weight: float = 0.0,
) -> UnrolledTraining:
    if module is None:
        raise InputError("model=own needs the class of your network, as in model.module=mine.Own.")
    if layers is not None:
        raise InputError("model.layers is for our own models. Use model.arguments.layers.")
    network = new_module(class_named(module), arguments or {}, seed)
    how_it_learns = learning_rate, gradient, noise, backprop_steps, early_weight
    training = UnrolledTraining(network, *how_it_learns)
    training.arguments = arguments or {}
    return training


def _built_in_training(
    name: str,
    layers: int,
    learning_rate: float,
    gradient: str,
    noise: float = 0.1,
    backprop_steps: int = 0,
    activation_checkpointing: bool = False,
    initial_rho: float | None = None,
    early_weight: float = 0.0,
    loading: str = "bound",
    learns_penalty_factor: bool = False,
) -> UnrolledTraining:
    options: dict[str, Any] = {"loading": loading, "learns_penalty_factor": learns_penalty_factor}
    network = UnrolledCyPMLI(layers, name, activation_checkpointing, **options)
    if initial_rho is not None and network.model != "rho_gamma":
        warn(f"model.initial_rho is for rho_gamma, and has no effect on {network.model}.")
    elif initial_rho is not None:
        network.weights.data[:, 0] = math.log1p(check.number("initial_rho", initial_rho, -0.99))
    return UnrolledTraining(network, learning_rate, gradient, noise, backprop_steps, early_weight)
