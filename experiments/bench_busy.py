"""A solve beside a process that keeps one core busy, against the same solve on an idle machine."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import torch

import nfunroll as nf
from experiments.support.measuring import options, print_table, timed


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def in_python(name: str, given: dict[str, Any]) -> list[str]:
    """Also with the threads left as PyTorch has them, which is the baseline."""
    problem, waveforms = nf.load_problem(name), []

    def solve() -> None:
        waveforms.append(nf.solve(problem, iterations=given["iterations"]).waveform)

    with patch("nfunroll.solvers.driver.using_threads", lambda _: nullcontext()):
        plain = idle_and_busy(solve, given["repeats"])
    waveforms.clear()
    ours = idle_and_busy(solve, given["repeats"])
    same = all(torch.equal(waveform, waveforms[0]) for waveform in waveforms)
    return [f"`{name}`, Python", *cells(*ours), *cells(*plain), "yes" if same else "no"]


def as_a_command(name: str, given: dict[str, Any]) -> list[str]:
    with tempfile.TemporaryDirectory() as out:
        words = [f"problem={name}", f"solver.iterations={given['iterations']}", f"out={out}"]
        command = [sys.executable, "-m", "nfunroll", "solve", *words, "overwrite=true"]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        return [f"`{name}`, command", *cells(*idle_and_busy(run, given["repeats"])), "", "", ""]


def idle_and_busy(work: Callable[[], Any], repeats: int) -> tuple[float, float]:
    idle = timed(work, repeats)
    with busy_core():
        return idle, timed(work, repeats)


def cells(idle: float, busy: float) -> tuple[str, str]:
    return f"{idle:.2f}", f"{busy / idle:.1f}×"


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, iterations=400, repeats=3, only="", commands=1)
    names = [name for name in ("focus", "thz") if given["only"] in ("", name)]
    ways = [in_python, as_a_command][: 1 + given["commands"]]
    header = ["solve", "idle seconds", "busy", "plain threads, idle", "busy", "same waveform"]
    print_table(header, (way(name, given) for way in ways for name in names))


if __name__ == "__main__":
    main()
