"""How a solve opens: from which starts, and with which network. Nothing else decides that."""

import os
from typing import Any, NamedTuple

import torch
from torch import nn

from nfunroll.errors import InputError
from nfunroll.layers.checkpoint import class_name
from nfunroll.layers.custom_modules import load_module
from nfunroll.layers.unrolled import (
    MODELS,
    UnrolledCyPMLI,
    has_a_start,
    is_changed,
    kept_network,
    start_of,
)
from nfunroll.problem import Problem
from nfunroll.starts.built import RANDOM, X0, Start, built_start, descent_starts, filled_up
from nfunroll.terms.prepared import objective_of

RUN_NETWORKS = ("auto", "unrolled")


class Initialization(NamedTuple):
    """The starts of a solve, and the network that runs first.

    Attributes:
        name: what the result calls that network.
        is_chosen: whether the user named it.
    """

    starts: list[Start]
    network: nn.Module | None = None
    name: str | None = None
    is_chosen: bool = False


def initialize(
    problem: Problem,
    solver: str,
    given: Start | None,
    options: dict[str, Any],
    count: int,
    seed: int,
    constructions: bool,
) -> Initialization:
    """Choose the starts of a solve, and the network that runs first.

    A network that `options` name runs first, from its own start unless one is given. Else, with no
    start given, one is built from the problem for `auto`, for `unrolled`, and for any descent under
    `match: foci` or at a rate above the bandwidth. The network is then `momentum` where the problem
    has only the paper's terms and the start is `x0` or random; elsewhere `unrolled` runs `general`,
    and `auto` none.
    """
    builds = constructions and given is None
    if solver in RUN_NETWORKS and (chosen := chosen_network(options, problem.device)):
        first = _own_start(chosen[0], problem, seed, constructions) if given is None else given
        return Initialization(filled_up(problem, first, count, seed), *chosen, is_chosen=True)
    needs_one = problem.match == "foci" or problem.oversampling > 1
    if builds and (solver == "auto" or (solver in ("lbfgs", "monotone") and needs_one)):
        starts = descent_starts(problem, count, seed)
    else:
        first = built_start(problem, seed) if builds and solver == "unrolled" else given
        starts = filled_up(problem, first, count, seed)
    if solver not in RUN_NETWORKS:
        return Initialization(starts)
    if objective_of(problem).origins == {"paper"} and starts[0].name in (X0, RANDOM):
        return Initialization(starts, kept_network("momentum"), "momentum")
    if solver == "unrolled":
        return Initialization(starts, kept_network("general"), "general")
    return Initialization(starts)


def chosen_network(options: dict[str, Any], device: torch.device) -> tuple[nn.Module, str] | None:
    """Return the network that `checkpoint`, `module` and `arguments` give, with its name."""
    checkpoint, kind, arguments = map(options.get, ("checkpoint", "module", "arguments"))
    if kind is None and arguments:
        raise InputError("arguments are for a module of your own. Name its class with `module`.")
    if isinstance(checkpoint, nn.Module):
        if kind is not None:
            raise InputError("checkpoint is a module already, so `module` has no use. Keep one.")
        is_ours = isinstance(checkpoint, UnrolledCyPMLI) and not is_changed(type(checkpoint))
        return checkpoint, str(checkpoint) if is_ours else class_name(type(checkpoint))
    if kind is not None:
        module = load_module(kind, checkpoint, arguments).to(device)
        source = "" if checkpoint is None else f" from {os.fspath(checkpoint)}"
        return module, class_name(type(module)) + source
    return None if checkpoint is None else (kept_network(checkpoint), str(checkpoint))


def _own_start(
    network: nn.Module, problem: Problem, seed: int, constructions: bool
) -> Start | None:
    if not isinstance(network, UnrolledCyPMLI):
        return None
    if has_a_start(network):
        x = start_of(network, problem, seed)
        name = "its own start" if network.codebook is None else "learned codes"
        return Start(name, x.reshape(-1, *x.shape[-2:]))
    builds = constructions and MODELS[network.model].builds_start
    return built_start(problem, seed) if builds else None
