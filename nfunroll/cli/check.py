"""`nfunroll check`: a device against the CPU, on the shipped problems, as a table to send us."""

import platform
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.hardware import find_device
from nfunroll._support.resources import CONF
from nfunroll._version import __version__
from nfunroll.cli.console import Failed
from nfunroll.errors import DesignWarning
from nfunroll.io.config import load_problem
from nfunroll.problem import Problem
from nfunroll.solvers.driver import solve
from nfunroll.solvers.result import Result
from nfunroll.starts.random import random_phases

_HEADER = ("problem", "solver", "value", "gradient", "result", "CPU ms", "device ms", "agrees")
_ROUNDING = 1e-3  # of one evaluation in complex64
_SAME_RESULT = 0.25  # descents part ways by rounding, and then end near one another
_OTHER_SOLVERS = {"paper": ["exact"], "focus": ["unrolled"], "track": ["unrolled"]}


def main(arguments: list[str]) -> None:
    words = dict(word.partition("=")[::2] for word in arguments)
    given = check.keys("nfunroll check", words, ("device", "iterations", "problems"))
    device = find_device(given.get("device", "cuda"))
    iterations = check.whole("iterations", check.number("iterations", given.get("iterations", 30)))
    shipped = sorted(path.stem for path in (CONF / "problem").glob("*.yaml"))
    asked = given["problems"].split(",") if "problems" in given else shipped
    names = [check.choice("each of problems", name, shipped) for name in asked]
    hardware = torch.cuda.get_device_name(device) if device.type == "cuda" else str(device)
    print(f"nfunroll {__version__}, torch {torch.__version__}, {platform.platform()}")
    print(f"{hardware} against {torch.get_num_threads()} CPU threads; {iterations} iterations.")
    print("Value, gradient and result are the relative differences.\n")
    print(f"| {' | '.join(_HEADER)} |\n|{'---|' * len(_HEADER)}")
    verdicts = []
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        for name in names:
            for row in _rows(name, device, iterations):
                print(f"| {' | '.join(row)} |", flush=True)
                verdicts.append(row[-1])
    if set(verdicts) != {"yes"}:
        raise Failed(f"{hardware} and the CPU disagree. Please send us this table.")


def _rows(name: str, device: torch.device, iterations: int) -> Iterator[list[str]]:
    """A fault on the device is a finding too, so it is told in its row."""
    on_cpu = load_problem(name, {"tolerances": None})  # which are judged on the CPU alone
    for solver in ["auto", *_OTHER_SOLVERS.get(name, ())]:
        own: dict[str, Any] = {"checkpoint": "track"} if name == "track" else {}
        run = partial(solve, solver=solver, iterations=iterations, **own)
        try:
            yield [name, solver, *_compared(on_cpu, on_cpu.to(device), run)]
        except (RuntimeError, TypeError) as error:
            yield [name, solver, *[""] * 5, f"NO: {' '.join(str(error).split()):.200}"]


def _compared(on_cpu: Problem, there: Problem, run: Callable[[Problem], Result]) -> list[str]:
    x = random_phases(on_cpu, 1, seed=0)[0]
    gaps = list(map(_gap, on_cpu.value_and_gradient(x), there.value_and_gradient(x)))
    run(there)  # so that loading the kernels is not timed
    objectives, milliseconds = [], []
    for problem in (on_cpu, there):
        started = time.perf_counter()
        result = run(problem)
        milliseconds.append(1e3 * (time.perf_counter() - started))
        objectives.append(torch.tensor(result.metrics["objective"]))
    end = _gap(*objectives)
    agrees = all(gap < _ROUNDING for gap in gaps) and end < _SAME_RESULT
    cells = [f"{gap:.1e}" for gap in (*gaps, end)] + [f"{each:.0f}" for each in milliseconds]
    return [*cells, "yes" if agrees else "NO"]


def _gap(expected: Tensor, found: Tensor) -> float:
    return float((found.cpu() - expected).norm() / expected.norm())
