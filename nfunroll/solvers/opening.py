"""How a solve opens: from which starts, and with which network. Nothing else decides that."""

import os
from typing import NamedTuple

from nfunroll.layers.unrolled import MODELS, UnrolledCyPMLI, kept_network
from nfunroll.problem import Problem
from nfunroll.problem.traits import has_only_the_papers_terms
from nfunroll.solvers.network import Network
from nfunroll.starts.built import RANDOM, X0, Start, built_start, descent_starts, filled_up

Checkpoint = str | os.PathLike[str] | UnrolledCyPMLI


class Opening(NamedTuple):
    starts: list[Start]
    checkpoint: Checkpoint | None  # of the network that runs first
    is_chosen: bool = False  # by the user

    def network(self) -> Network | None:
        if self.checkpoint is None:
            return None
        return Network(_network(self.checkpoint), self.is_chosen)


def opening(
    problem: Problem,
    solver: str,
    given: Start | None,
    checkpoint: Checkpoint | None,
    count: int,
    seed: int,
    constructions: bool,
) -> Opening:
    """The whole rule, in three sentences.

    A `checkpoint` that is given runs first, from its own start unless one is given. Else, with no
    start given, one is built from the problem for `auto`, for `unrolled`, and for any descent under
    `match: foci`. The network is then `momentum` where the problem has only the paper's terms and
    the start is `x0` or random; elsewhere `unrolled` runs `general`, and `auto` none.
    """
    builds = constructions and given is None
    if checkpoint is not None:
        own = (
            _own_start(_network(checkpoint), problem, seed, constructions)
            if given is None
            else given
        )
        return Opening(filled_up(problem, own, count, seed), checkpoint, is_chosen=True)
    descends_to_foci = solver in ("lbfgs", "monotone") and problem.match == "foci"
    if builds and (solver == "auto" or descends_to_foci):
        starts = descent_starts(problem, count, seed)
    else:
        first = built_start(problem, seed) if builds and solver == "unrolled" else given
        starts = filled_up(problem, first, count, seed)
    if solver not in ("auto", "unrolled"):
        return Opening(starts, None)
    if has_only_the_papers_terms(problem) and starts[0].name in (X0, RANDOM):
        return Opening(starts, "momentum")
    return Opening(starts, "general" if solver == "unrolled" else None)


def _own_start(
    network: UnrolledCyPMLI, problem: Problem, seed: int, constructions: bool
) -> Start | None:
    if network.codebook is not None:
        return Start("learned codes", network.codebook(problem))
    builds = constructions and MODELS[network.model].builds_start
    return built_start(problem, seed) if builds else None


def _network(checkpoint: Checkpoint) -> UnrolledCyPMLI:
    return checkpoint if isinstance(checkpoint, UnrolledCyPMLI) else kept_network(checkpoint)
