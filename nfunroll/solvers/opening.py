"""How a solve opens: from which starts, and with which network. Nothing else decides that."""

import os
from typing import NamedTuple

from nfunroll.layers.unrolled import MODELS, UnrolledCyPMLI, kept_network
from nfunroll.problem import Problem
from nfunroll.problem.traits import has_only_the_papers_terms
from nfunroll.starts.built import RANDOM, Start, built_start, descent_starts, filled_up

Checkpoint = str | os.PathLike[str] | UnrolledCyPMLI


class Opening(NamedTuple):
    starts: list[Start]
    checkpoint: Checkpoint | None  # of the network that runs first

    @property
    def network(self) -> UnrolledCyPMLI | None:
        return None if self.checkpoint is None else _network(self.checkpoint)


def opening(
    problem: Problem,
    solver: str,
    x0: Start | None,
    checkpoint: Checkpoint | None,
    count: int,
    seed: int,
    constructions: bool,
) -> Opening:
    """The whole rule, in three sentences.

    Without `x0`, a start is built from the problem for `auto`, for the network `general`, and for
    any descent under `match: foci`; all other starts are random phases. `unrolled` runs its
    `checkpoint`, or else `momentum` where the problem has only the paper's terms and the start was
    not built, and `general` everywhere else. `auto` is L-BFGS, after `momentum` in that same case.
    """
    first, builds = x0, constructions and x0 is None
    descends_to_foci = solver in ("lbfgs", "monotone") and problem.match == "foci"
    if builds and (solver == "auto" or descends_to_foci):
        starts = descent_starts(problem, count, seed)
    else:
        if builds and solver == "unrolled" and _builds_its_start(checkpoint):
            first = built_start(problem, seed)
        starts = filled_up(problem, first, count, seed)
    is_built = x0 is None and starts[0].name != RANDOM
    suits_momentum = has_only_the_papers_terms(problem) and not is_built
    if solver == "unrolled":
        default = "momentum" if suits_momentum else "general"
        return Opening(starts, default if checkpoint is None else checkpoint)
    return Opening(starts, "momentum" if solver == "auto" and suits_momentum else None)


def _builds_its_start(checkpoint: Checkpoint | None) -> bool:
    return checkpoint is None or MODELS[_network(checkpoint).model].builds_start


def _network(checkpoint: Checkpoint) -> UnrolledCyPMLI:
    return checkpoint if isinstance(checkpoint, UnrolledCyPMLI) else kept_network(checkpoint)
