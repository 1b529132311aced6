"""How a solve is initialised: from which starts, and with which network."""

import os
from typing import Any, NamedTuple

import torch
from torch import nn

from nfunroll.errors import InputError
from nfunroll.layers.checkpoint import class_name
from nfunroll.layers.custom_modules import load_module
from nfunroll.layers.cypmli import CyPMLI
from nfunroll.layers.network import Network, as_network
from nfunroll.layers.unrolled import kept_network
from nfunroll.problem import Problem
from nfunroll.starts.built import RANDOM, X0, Start, built_start, descent_starts, filled_up
from nfunroll.starts.random import random_starts
from nfunroll.terms.prepared import objective_of

RUN_NETWORKS = ("auto", "unrolled")
NETWORK_OPTIONS = ("checkpoint", "module", "arguments")
_EASING_STEPS, _EASING_RHO = 60, 4.0  # ρ is a multiple of λ


class Initialization(NamedTuple):
    """The starts of a solve, the network that runs first, and whether the user chose that."""

    starts: list[Start]
    network: Network | None = None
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
    and `auto` none. Under `similar_to` the first start is the reference, or close to it.
    """
    builds = constructions and given is None and problem.similar_to is None
    if solver in RUN_NETWORKS and (network := chosen_network(options, problem.device)):
        first = given or network.start(problem, seed, constructions)
        return Initialization(filled_up(problem, first, count, seed), network, is_chosen=True)
    needs_one = problem.match == "foci" or problem.oversampling > 1
    if builds and (solver == "auto" or (solver in ("lbfgs", "monotone") and needs_one)):
        starts = descent_starts(problem, count, seed)
    elif constructions and given is None and solver != "unrolled" and _has_arcs_alone(problem):
        starts = filled_up(problem, _eased_from_reference(problem, seed), count, seed)
    else:
        first = built_start(problem, seed) if builds and solver == "unrolled" else given
        starts = filled_up(problem, first, count, seed)
    if solver not in RUN_NETWORKS:
        return Initialization(starts)
    if objective_of(problem).origins == {"paper"} and starts[0].name in (X0, RANDOM):
        return Initialization(starts, _stored("momentum"))
    return Initialization(starts, _stored("general") if solver == "unrolled" else None)


def _has_arcs_alone(problem: Problem) -> bool:
    return problem.similar_to is not None and not problem.has_radar


@torch.no_grad()
def _eased_from_reference(problem: Problem, seed: int) -> Start:
    """Leave the reference in short steps. Long ones send samples to the wrong end of their arcs."""
    short_steps = CyPMLI(_EASING_STEPS, _EASING_RHO, loading="bound", rho_unit="loading")
    x = short_steps(problem, random_starts(problem, 1, seed))
    return Start(f"the reference, after {_EASING_STEPS} short steps", x)


def chosen_network(options: dict[str, Any], device: torch.device) -> Network | None:
    """Return the network that `checkpoint`, `module` and `arguments` give, if they give one."""
    checkpoint, kind, arguments = map(options.get, NETWORK_OPTIONS)
    if kind is None and arguments:
        raise InputError("arguments are for a module of your own. Name its class with `module`.")
    if isinstance(checkpoint, nn.Module):
        if kind is not None:
            raise InputError("checkpoint is a module already, so `module` has no use. Keep one.")
        return as_network(checkpoint)
    if kind is not None:
        module = load_module(kind, checkpoint, arguments).to(device)
        source = "" if checkpoint is None else f" from {os.fspath(checkpoint)}"
        return as_network(module, class_name(type(module)) + source)
    return None if checkpoint is None else _stored(checkpoint)


def _stored(checkpoint: str | os.PathLike[str]) -> Network:
    return as_network(kept_network(checkpoint), str(checkpoint))
