"""Before `steered` trains: its data by the number of foci, and the codes that it starts from."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import limits
from nfunroll.errors import InputError
from nfunroll.layers.steered import Codebook
from nfunroll.layers.trained_for import first_difference, radar_of
from nfunroll.problem import objective_of, scene_of, varied
from nfunroll.scene.scene import is_foci_alone
from nfunroll.scene.steering import is_narrowband
from nfunroll.solvers.driver import solve
from nfunroll.starts.beams import arriving_codes, interleaved, sent_to_foci, steered
from nfunroll.terms.costs import nanoseconds
from nfunroll.training.data import ProblemData, recurring
from nfunroll.training.family import Family, own_problems

_DISTINCT_BATCHES = 96  # a scene takes longer to prepare than to step through, so they recur
_SOLVED_WITH, _TRIED_WITH = 600, 8  # evaluations, for a candidate and for each trial of it
_TRIALS = 12  # scenes, for each candidate
_CANDIDATES, _AFFORDABLE_NANOSECONDS = (2, 48), 1.5e7  # the fewest and the most; of one evaluation
_SEED = 4  # beside those of training, validation and test


def by_count(data: ProblemData) -> ProblemData:
    """The same, with a family for each number of foci, and batches that recur."""
    each = [replace(family, foci=(n, n)) for family in data.families for n in _counts(family)]
    return recurring(data, each, _DISTINCT_BATCHES)


def first_codebook(data: ProblemData, solves: bool) -> Codebook:
    """For data `by_count`. Unless it `solves` it has only the right shape, for a run to resume."""
    radar, *others = (radar_of(p) for family in data.families for p in own_problems(family))
    for other in others:
        if difference := first_difference(radar, other):
            raise InputError(
                f"the model steered learns the codes of one radar, and a family has {difference}. "
                "Train a network for each radar."
            )
    families = {family.foci[0]: family for family in data.families}
    radar["counts"] = sorted(families)
    if not solves:
        return Codebook(torch.zeros(sum(families), radar["samples"], 2), radar)
    codes = torch.cat([_best_codes(families[count], data.seed) for count in radar["counts"]])
    return Codebook(torch.view_as_real(codes).clone(), radar)


def _counts(family: Family) -> range:
    scene = scene_of(next(own_problems(family)))
    if scene is None or not scene.foci:
        raise InputError(
            "the model steered sends codes to foci, and this problem has none. Give it "
            "target.foci, or use model=general."
        )
    fewest, most = family.foci if is_foci_alone(scene) else (len(scene.foci),) * 2
    what = "a family's foci ask steered to learn the codes of"
    limits.require_at_most(what, most - fewest + 1, limits.MOST_CODE_SETS, " numbers of foci")
    return range(fewest, most + 1)


def _best_codes(family: Family, seed: int) -> Tensor:
    """Solve some scenes, and keep the codes that serve other scenes best: (F, N).

    Backprop mends codes but does not leave their valley, and the valleys differ widely.
    """
    own = next(own_problems(family))
    fewest, most = _CANDIDATES
    affordable = int(_AFFORDABLE_NANOSECONDS / nanoseconds(own, objective_of(own)))
    rng = np.random.default_rng([_SEED, seed])
    # The layers run at the fixed weights, and so are their codes found.
    solved = varied(family.draw(min(max(affordable, fewest), most), rng)[0], require={})
    trials = varied(family.draw(_TRIALS, rng)[0], require={})
    starts: list[Tensor | None] = [None]
    if own.nulls:  # for which `auto` lights the foci at once, though in turn may end lower
        starts.append(steered(solved, [seed], in_turn=True))
    if family.foci[0] > 1 and is_narrowband(own.steering):  # a wide band's delays would mix them
        starts.append(interleaved(solved, rng))
    waveforms = [solve(solved, x0=x0, iterations=_SOLVED_WITH).waveform for x0 in starts]
    candidates = torch.cat([arriving_codes(solved, x) for x in waveforms])

    def median_objective(codes: Tensor) -> float:
        x0 = sent_to_foci(trials, codes)
        return float(solve(trials, "lbfgs", x0=x0, iterations=_TRIED_WITH).objective.median())

    return min(candidates, key=median_objective)
