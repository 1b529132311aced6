"""Before `steered` trains: its families by their number of foci, and its first codes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nfunroll._support import checks as check
from nfunroll._support import limits
from nfunroll.errors import InputError
from nfunroll.layers.steered import Codebook
from nfunroll.layers.trained_for import first_difference, radar_of
from nfunroll.problem import scene_of, varied
from nfunroll.problem.tensors import foci_of
from nfunroll.scene.steering import is_narrowband
from nfunroll.solvers.driver import solve
from nfunroll.starts.beams import arriving_codes, interleaved, sent_to_foci, steered
from nfunroll.terms.costs import iteration_cost
from nfunroll.training.family import (
    Family,
    base_problems,
    checked_families,
    counts_of_foci,
    with_foci,
)

_SOLVED_WITH, _TRIED_WITH = 600, 8  # evaluations, for a candidate and for each trial of it
_TRIALS = 12  # scenes, for each candidate
_CANDIDATES, _AFFORDABLE_NANOSECONDS = (2, 48), 1.5e7  # the fewest and the most; of one evaluation
_SEED = 4  # beside those of training, validation and test


def find_codes(network: nn.Module, families: Family | Sequence[Family], seed: int = 0) -> None:
    """Give a `steered` network the codes that its training starts from.

    `train` and any Lightning `Trainer` with a `ProblemData` do this by themselves. In a loop of
    your own, call it first, and then call `network(problem)` with no x0, on batches that have one
    number of foci. Codes that the network already has are kept.

    Args:
        network: an `UnrolledCyPMLI` of the model `steered`, or a module that holds one.
        families: what it will be trained on. It gets codes for each of their numbers of foci.
        seed: of the scenes that are solved to find them.

    Raises:
        InputError: if the network has no codes to learn, or the families are not of one radar.

    Examples:
        >>> from nfunroll import UnrolledCyPMLI
        >>> network = UnrolledCyPMLI(8, "steered")
        >>> find_codes(network, Family("track", foci=(2, 2)))  # doctest: +SKIP
    """
    if not isinstance(network, nn.Module) or not codebooks(network):
        raise InputError("find_codes is for the model steered. Other networks learn no codes.")
    fill_codebooks(network, checked_families(families), check.whole("seed", seed, 0))


def codebooks(network: nn.Module) -> list[Codebook]:
    return [part for part in network.modules() if isinstance(part, Codebook)]


def by_count(families: Sequence[Family]) -> list[Family]:
    """Return a family for each number of foci."""
    return [with_foci(family, count) for family in families for count in _counts(family)]


def fill_codebooks(
    network: nn.Module, families: Sequence[Family], seed: int, solves: bool = True
) -> None:
    """Fill those that are empty. Unless it `solves`, they get only their shape, for a resume."""
    if empty := [codebook for codebook in codebooks(network) if not codebook.radar]:
        codes, radar = _first_codes(by_count(families), seed, solves)
        for codebook in empty:
            codebook.hold(codes, radar)


def _first_codes(each: list[Family], seed: int, solves: bool) -> tuple[Tensor, dict[str, Any]]:
    radar, *others = (radar_of(problem) for family in each for problem in base_problems(family))
    for other in others:
        if difference := first_difference(radar, other):
            raise InputError(
                f"the model steered learns the codes of one radar, and a family has {difference}. "
                "Train a network for each radar."
            )
    families = {family.foci[0]: family for family in each}
    radar["counts"] = sorted(families)
    if not solves:
        return torch.zeros(sum(families), radar["samples"], 2), radar
    codes = torch.cat([_best_codes(families[count], seed) for count in radar["counts"]])
    return torch.view_as_real(codes), radar


def _counts(family: Family) -> range:
    scene = scene_of(next(base_problems(family)))
    if scene is None or not scene.foci:
        raise InputError(
            "the model steered sends codes to foci, and this problem has none. Give it "
            "target.foci, or use model=general."
        )
    counts = counts_of_foci(family) or range(len(scene.foci), len(scene.foci) + 1)
    what = "a family's foci ask steered to learn the codes of"
    limits.require_at_most(what, len(counts), limits.MOST_CODE_SETS, " numbers of foci")
    return counts


def _best_codes(family: Family, seed: int) -> Tensor:
    """Solve some scenes, and keep the codes that serve other scenes best: (F, N).

    Backprop improves codes but does not leave their valley, and the valleys differ widely.
    """
    base = next(base_problems(family))
    fewest, most = _CANDIDATES
    affordable = int(_AFFORDABLE_NANOSECONDS / iteration_cost(base).nanoseconds)
    rng = np.random.default_rng([_SEED, seed])
    # The layers run at the fixed weights, and so are their codes found.
    solved = family.draw(min(max(affordable, fewest), most), rng)[0]
    solved = varied(solved, require={}, foci=replace(foci_of(solved), delays=()))  # as codes expect
    trials = varied(family.draw(_TRIALS, rng)[0], require={})
    starts: list[Tensor | None] = [None]
    if base.nulls:  # for which `auto` illuminates the foci at once, though in turn may end lower
        starts.append(steered(solved, [seed], in_turn=True))
    if family.foci[0] > 1 and is_narrowband(base.steering):  # a wide band's delays would mix them
        starts.append(interleaved(solved, rng))
    waveforms = [solve(solved, x0=x0, iterations=_SOLVED_WITH).waveform for x0 in starts]
    candidates = torch.cat([arriving_codes(solved, x) for x in waveforms])

    def median_objective(codes: Tensor) -> float:
        x0 = sent_to_foci(trials, codes)
        return float(solve(trials, "lbfgs", x0=x0, iterations=_TRIED_WITH).objective.median())

    return min(candidates, key=median_objective)
