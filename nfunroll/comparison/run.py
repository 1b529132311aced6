"""`compare`: draw the problems, run every solver on them, and add the controls."""

import itertools
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from nfunroll._support import checks as check
from nfunroll._support import limits
from nfunroll._support.hardware import find_device, find_precision
from nfunroll._support.memory import CPU, require_memory
from nfunroll._support.progress import Progress
from nfunroll._support.tracing import on_the_host
from nfunroll.comparison.controls import controls, is_rho_gamma
from nfunroll.comparison.curves import Drawn, curve_of, with_one_mean
from nfunroll.comparison.entries import Entry, entries_of
from nfunroll.comparison.record import Comparison
from nfunroll.errors import InputError, showing_users_frames, warn
from nfunroll.problem import Problem, in_precision, snapshot, varied
from nfunroll.solvers.iterates import split
from nfunroll.starts.random import random_starts
from nfunroll.terms.costs import iteration_cost
from nfunroll.terms.prepared import moved_with_base
from nfunroll.training.family import Family, base_problems, counts_of_foci, with_foci

_HELD_OUT, _TUNING = 5, 6  # seeds, beside those of a training's own splits
_BATCH_SIZE, _VARIED_BATCH_SIZE = 16, 4  # a batch is of one variant, so those need more batches
_PROBLEMS = 24
_CURVE_BYTES = 32  # for each problem and iteration
_TUNED_ON = (6, 24)  # the fewest and the most problems


@showing_users_frames
@on_the_host()
def compare(
    family: Family | Problem | str | os.PathLike[str] | Mapping[str, Any],
    solvers: Any,
    problems: int = _PROBLEMS,
    iterations: int = 300,
    *,
    seed: int = 0,
    own_starts: bool = False,
    precision: str | torch.dtype = "complex64",
    device: str | torch.device = "cpu",
    progress: bool = False,
) -> Comparison:
    """Run solvers and networks on the same held-out problems, from the same random starts.

    No training draws these problems. For each `rho_gamma` network it adds two baselines: the
    untrained network, and the best constant ρ and γ, which it tunes on other problems.
    After Ctrl-C it returns the solvers that have finished.

    Args:
        family: a `Family` to draw from, or whatever a `Family` takes as its problem. Or a batch of
            problems, which is then the test set itself, and the one that controls are tuned on.
        solvers: a list, or a mapping from labels. Each is a solver's name, a checkpoint's name or
            path, a module, or a mapping with the `name` and the options of `solve`. That mapping
            may also hold a `label`, its own `iterations`, `own_start`, and as `x0` a function of
            the problem.
        problems: how many to draw.
        iterations: the evaluations for each solver. A network runs all its layers.
        seed: the seed of the problems and their initial waveforms.
        own_starts: initialise each as `solve` would, with built starts, learned codes and the
            network of `auto`. By default `auto` has no network unless it is given a `checkpoint`.
        precision: `complex64` or `complex128`.
        device: where they are solved.
        progress: show a progress bar.

    Returns:
        A `Comparison`, with each solver's curve and how many evaluations it needs to match each
        network.

    Raises:
        InputError: before the long runs, if any solver does not support the family.

    Examples:
        >>> comparison = compare("codes", ["can", "mm"], problems=2, iterations=10)
        >>> comparison.curves["mm"].objectives.shape
        (2, 11)
    """
    problems, iterations = check.whole("problems", problems), check.whole("iterations", iterations)
    limits.require_at_most("problems is", problems, limits.MOST_DRAWN)
    limits.require_at_most("a comparison's iterations is", iterations, limits.MOST_COMPARED)
    seed = check.whole("seed", seed, 0)
    device, dtype = find_device(device), find_precision(precision)
    for_tuning: Callable[[], list[Drawn]]
    if isinstance(family, Problem) and family.batch_shape:
        _require_affordable(family, family.batch_shape[0], iterations)
        batches = [_given_batch(family, problems, dtype, device, seed)]
        for_tuning = batches.copy
    else:
        family = family if isinstance(family, Family) else Family(family)
        _require_affordable(next(base_problems(family)), problems, iterations)
        draw, tuned_on = partial(_drawn, family, dtype, device), int(np.clip(problems, *_TUNED_ON))
        batches = draw(problems, [_HELD_OUT, seed], "test")
        for_tuning = partial(draw, tuned_on, [_TUNING, seed], "validation")
    entries = entries_of(solvers, check.flag("own_starts", own_starts), batches[0].problem.device)
    for entry in entries:
        _warm_up(entry, batches[0], iterations)
    networks = list(filter(is_rho_gamma, entries))
    curves, bar = {}, Progress("comparing", len(entries) + 2 * len(networks), progress)
    is_whole = True
    try:
        added = controls(networks, for_tuning, iterations)
        for entry in itertools.chain(entries, added):
            label = f"{entry.label} (control)" if entry.label in curves else entry.label
            curves[label] = curve_of(entry, batches, iterations)
            bar.update(len(curves), label)
    except KeyboardInterrupt:
        if not curves:
            raise
        warn(
            f"Interrupted: the comparison has only the solvers that finished: {', '.join(curves)}."
        )
        is_whole = False
    finally:
        bar.close()
    curves = dict(zip(curves, with_one_mean(curves.values()), strict=True))
    return Comparison(curves, [batch.problem for batch in batches], is_whole)


def _require_affordable(problem: Problem, problems: int, iterations: int) -> None:
    fix = f"Lower problems ({problems:,}) or iterations ({iterations:,})."
    hours = problems * iterations * iteration_cost(problem).nanoseconds / 3.6e12
    what = "Each solver of this comparison would take about"
    limits.require_at_most(what, hours, limits.MOST_COMPARISON_HOURS, " hours", fix)
    require_memory("Each solver's curves", _CURVE_BYTES * problems * iterations, CPU, None, fix)


def _drawn(
    family: Family,
    precision: torch.dtype,
    device: torch.device,
    problems: int,
    seed: list[int],
    part: str,
) -> list[Drawn]:
    """Draw the batches. Those of the test have one number of foci each, as `steered` needs."""
    rng = np.random.default_rng(seed)
    counts = counts_of_foci(family) if part == "test" else None
    size = family.batch_size or (_VARIED_BATCH_SIZE if family.vary else _BATCH_SIZE)
    turns = len(counts) if counts else 1
    batch_count, batches = min(turns * math.ceil(problems / size / turns), problems), []
    for index, count in enumerate(split(problems, batch_count)):
        source = with_foci(family, counts[index % turns]) if counts else family
        problem, starts = source.draw(count, rng, precision, part)
        problem = _without_require(problem)
        if device != problem.device:
            problem = moved_with_base(problem, device)
        batches.append(Drawn(problem, starts.to(device), seed[1] * batch_count + index))
    return batches


def _given_batch(
    batch: Problem, problems: int, precision: torch.dtype, device: torch.device, seed: int
) -> Drawn:
    """Take the user's own test set, and move it if a device or a precision was asked for."""
    if problems not in (_PROBLEMS, size := batch.batch_shape[0]):
        raise InputError(f"problems is {problems}, but the given batch has {size}. Leave it out.")
    precision = batch.dtype if precision == torch.complex64 else precision
    batch = in_precision(snapshot(batch), precision, None if device.type == "cpu" else device)
    starts = random_starts(batch, size, np.random.default_rng([_HELD_OUT, seed]))
    return Drawn(_without_require(batch), starts, seed)


def _without_require(problem: Problem) -> Problem:
    if not problem.require:
        return problem
    warn("compare ignores `require`, and compares the objective at its fixed weights.")
    return varied(problem, require={})


def _warm_up(entry: Entry, batch: Drawn, iterations: int) -> None:
    """Run it briefly, so that a refusal comes early, and no first call's cost is in its seconds."""
    takes_the_common_start = not (entry.own_start or entry.options.keys() & {"x0", "like"})
    if entry.network and entry.network.learns_codes and takes_the_common_start:
        warn(
            f"{entry.label} runs from the common random starts, and not from the codes that it has "
            "learned. Set own_starts=true to let every solver choose its start."
        )
    brief = replace(entry, iterations=1) if entry.can_be_cut_short else entry
    try:
        curve_of(brief, [batch], iterations)
    except InputError as error:
        raise InputError(f"{entry.label}: {error}") from None
