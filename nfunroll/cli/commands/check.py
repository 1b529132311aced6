"""`nfunroll check`: a device against the CPU, on the shipped problems, as a table."""

import itertools
import platform
import warnings
from collections.abc import Iterator

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.hardware import find_device
from nfunroll._support.resources import CONF
from nfunroll._version import __version__
from nfunroll.cli.commands.trials import Trial, graph_trials, step_trials, trials_of
from nfunroll.cli.console import Failed
from nfunroll.errors import DesignWarning
from nfunroll.io.config import load_problem
from nfunroll.problem import Problem
from nfunroll.starts.random import random_phases

_HEADER = ("problem", "what", "value", "gradient", "result", "CPU ms", "device ms", "agrees")
_ROUNDING = 1e-3  # of one evaluation in complex64
_SAME_RESULT = 0.25  # descents part ways by rounding, and then end near one another
_SAME_STEP = 0.04  # a GPU's bound on λ is up to 2% above the CPU's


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
        each = [_rows(name, device, iterations) for name in names]
        if "focus" in names:  # and last, since a capture that fails may spoil what follows
            each.append(_graph_rows(device, iterations))
        for row in itertools.chain(*each):
            print(f"| {' | '.join(row)} |", flush=True)
            verdicts.append(row[-1])
    if any(verdict.startswith("NO") for verdict in verdicts):
        raise Failed(f"{hardware} and the CPU disagree. Solve with device=cpu where a row says NO.")


def _rows(name: str, device: torch.device, iterations: int) -> Iterator[list[str]]:
    """Yield a row for each trial. A fault on the device is a finding, and is told in its row."""
    on_cpu = load_problem(name, {"tolerances": None})  # which are evaluated on the CPU alone
    steps = step_trials(name)
    for what, trial in (trials_of(name, iterations) | steps).items():
        tolerance = _SAME_STEP if what in steps else _SAME_RESULT
        try:
            yield [name, what, *_compared(on_cpu, on_cpu.to(device), trial, tolerance)]
        except (RuntimeError, TypeError) as error:
            yield [name, what, *[""] * 5, f"NO: {_one_line(error)}"]


def _compared(
    on_cpu: Problem, there: Problem, trial: Trial, tolerance: float = _SAME_RESULT
) -> list[str]:
    x = random_phases(on_cpu, 1, seed=0)[0]
    gaps = list(map(_gap, on_cpu.value_and_gradient(x), there.value_and_gradient(x)))
    (expected, cpu_seconds), (found, seconds) = trial(on_cpu, True), trial(there, False)
    end = _gap(expected, found)
    agrees = all(gap < _ROUNDING for gap in gaps) and end < tolerance
    times = [f"{1e3 * each:.1f}" for each in (cpu_seconds, seconds)]
    return [*(f"{gap:.1e}" for gap in (*gaps, end)), *times, "yes" if agrees else "NO"]


def _graph_rows(device: torch.device, iterations: int) -> Iterator[list[str]]:
    """Try CUDA graphs. One that cannot be captured is worth knowing of, but is no disagreement."""
    on_cpu = load_problem("focus")
    for what, trial in graph_trials(iterations).items():
        try:
            if device.type != "cuda":
                raise RuntimeError("it needs a CUDA device")
            yield ["focus", what, *_compared(on_cpu, on_cpu.to(device), trial)]
        except RuntimeError as error:
            yield ["focus", what, *[""] * 5, f"not captured: {_one_line(error)}"]


def _one_line(error: Exception) -> str:
    return f"{' '.join(str(error).split()):.200}"


def _gap(expected: Tensor, found: Tensor) -> float:
    return float((found.cpu() - expected).norm() / expected.norm())
