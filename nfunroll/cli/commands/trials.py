"""What `nfunroll check` runs. Together these reach the code that only a GPU takes.

A trial is given a problem, and whether that is the CPU's, which is the reference. It returns the
values that are compared, mostly objectives, and its seconds.
"""

import logging
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from nfunroll.layers.cypmli import CyPMLI, cypmli_parts, cypmli_step
from nfunroll.layers.unrolled import UnrolledCyPMLI
from nfunroll.problem import Problem, scene_of
from nfunroll.solvers.driver import solve
from nfunroll.starts.random import random_phases
from nfunroll.terms.paper_matrix import LOADINGS

Trial = Callable[[Problem, bool], tuple[Tensor, float]]
_GAMMAS = (0.2, 0.4, 0.6, 0.8)
_WARM_CALLS = 3  # before a capture, so that every plan and workspace has been made


def trials_of(name: str, iterations: int) -> dict[str, Trial]:
    """Return those of a shipped problem, by what they are called."""

    def solving(solver: str, **options: Any) -> Trial:
        return partial(_solved, solver=solver, iterations=iterations, **options)

    others: dict[str, dict[str, Trial]] = {
        "paper": {"exact": solving("exact")},
        "thz": {"exact": solving("exact"), "exact_bound": solving("exact", loading="bound")},
        "focus": {
            "unrolled": solving("unrolled"),
            "a batch, against single solves": partial(_in_a_batch, iterations),
            "training rho_gamma": partial(_trained, "rho_gamma"),
        },
        "track": {
            "auto": solving("auto", checkpoint="track"),
            "unrolled": solving("unrolled", checkpoint="track"),
            "training steered": partial(_trained, "track"),
            "exported": _exported,
        },
    }
    return {"auto": solving("auto")} | others.get(name, {})


def step_trials(name: str) -> dict[str, Trial]:
    """Return those that compare λ and one step. A whole solve would hide an error in either."""
    return {
        f"{what}, loading={loading}": partial(_of_one_step, part, loading)
        for loading in (LOADINGS if name in ("paper", "isac", "thz") else ())
        for what, part in {"λ": _loading, "one step": _move}.items()
    }


def graph_trials(iterations: int) -> dict[str, Trial]:
    layer = CyPMLI(iterations, rho=0.5, rho_unit="loading", loading="bound")
    return {
        "general in a CUDA graph": partial(_in_a_graph, UnrolledCyPMLI.load("general")),
        "CyPMLI in a CUDA graph": partial(_in_a_graph, layer),
    }


def _timed(work: Callable[[], Tensor]) -> tuple[Tensor, float]:
    """Time the second run, so that loading the kernels is left out. The copy waits for a GPU."""
    work().cpu()
    started = time.perf_counter()
    return work().cpu(), time.perf_counter() - started


def _solved(problem: Problem, is_reference: bool, **options: Any) -> tuple[Tensor, float]:
    return _timed(lambda: torch.tensor(solve(problem, **options).metrics["objective"]))


def _of_one_step(
    part: Callable[..., Tensor], loading: str, problem: Problem, is_reference: bool
) -> tuple[Tensor, float]:
    return _timed(partial(part, problem, random_phases(problem, 1, seed=0), loading))


def _loading(problem: Problem, x: Tensor, loading: str) -> Tensor:
    return cypmli_parts(problem, x, loading=loading)[1]


def _move(problem: Problem, x: Tensor, loading: str) -> Tensor:
    return cypmli_step(problem, x, loading=loading) - x


def _in_a_batch(iterations: int, problem: Problem, is_reference: bool) -> tuple[Tensor, float]:
    each = [problem.replace(gamma=gamma) for gamma in (_GAMMAS if is_reference else [_GAMMAS])]
    run = partial(solve, solver="lbfgs", iterations=iterations)
    return _timed(lambda: torch.cat([run(batch).objective.flatten() for batch in each]))


def _trained(checkpoint: str, problem: Problem, is_reference: bool) -> tuple[Tensor, float]:
    """Take two steps of backprop from a shipped network, and score the layers that they leave."""
    from nfunroll.training import Family, ProblemData, UnrolledTraining, train

    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    module = UnrolledTraining(UnrolledCyPMLI.load(checkpoint).train(), learning_rate=0.002)
    data, device = ProblemData([Family(problem, (2, 2))], 2, 1, steps_per_epoch=2), problem.device
    devices = [device.index] if device.index else 1
    hardware: dict[str, Any] = {"accelerator": device.type, "devices": devices}
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        train(module, data, folder, 2, enable_progress_bar=False, **hardware)
    return torch.tensor(module.history["validation"][-1][1]).exp(), time.perf_counter() - started


def _exported(problem: Problem, is_reference: bool) -> tuple[Tensor, float]:
    """Export the network from the host, and set its program beside the CPU's plain network."""
    network, scene = UnrolledCyPMLI.load("track").requires_grad_(False), scene_of(problem)
    assert scene is not None
    if is_reference:
        return _timed(lambda: problem.objective(network(problem)))
    with tempfile.TemporaryDirectory() as folder:
        network.export(problem, Path(folder, "network.pt2"))
        program = torch.export.load(Path(folder, "network.pt2")).module()
    places = [[focus.angle_deg, focus.range_m, focus.elevation_deg] for focus in scene.foci]
    foci = torch.tensor(places, device=problem.device)
    if (used := program(foci).device) != problem.device:
        raise RuntimeError(f"the exported program ran on {used}")
    return _timed(lambda: problem.objective(program(foci)))


@torch.no_grad()
def _in_a_graph(module: nn.Module, problem: Problem, is_reference: bool) -> tuple[Tensor, float]:
    x0 = random_phases(problem, 1, seed=0)
    if is_reference:
        return _timed(lambda: problem.objective(module(problem, x0)))
    with torch.cuda.device(problem.device):
        stream, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
        stream.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(stream):
            for _ in range(_WARM_CALLS):
                module(problem, x0)
        torch.cuda.current_stream().wait_stream(stream)
        with torch.cuda.graph(graph):
            objective = problem.objective(module(problem, x0))

        def replayed() -> Tensor:
            graph.replay()
            return objective

        return _timed(replayed)
