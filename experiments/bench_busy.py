"""A solve beside a process that keeps one core busy, against the same solve on an idle machine."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import nfunroll as nf
from experiments.support.measuring import options, print_table, timed
from nfunroll._support.hardware import limited_threads


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def idle_and_busy(work: Callable[[], Any], repeats: int) -> tuple[float, float]:
    idle = timed(work, repeats)
    with busy_core():
        return idle, timed(work, repeats)


def cells(idle: float, busy: float) -> tuple[str, str]:
    return f"{idle:.2f}", f"{busy / idle:.1f}×"


def rows(name: str, given: dict[str, Any]) -> Iterator[list[str]]:
    repeats, iterations = given["repeats"], given["iterations"]
    problem = nf.load_problem(name)
    solve = partial(nf.solve, problem, iterations=iterations)
    yield [f"`{name}`, Python", *cells(*idle_and_busy(solve, repeats))]
    with limited_threads(1):
        yield [f"`{name}`, Python, one thread", *cells(*idle_and_busy(solve, repeats))]
    if given["commands"]:
        with tempfile.TemporaryDirectory() as out:
            words = [f"problem={name}", f"solver.iterations={iterations}", "plots=false"]
            command = [sys.executable, "-m", "nfunroll", "solve", *words, "overwrite=true"]
            run = partial(subprocess.run, [*command, f"out={out}"], check=True, capture_output=True)
            yield [f"`{name}`, command", *cells(*idle_and_busy(run, repeats))]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, iterations=400, repeats=3, only="", commands=1)
    names = [name for name in ("focus", "thz") if given["only"] in ("", name)]
    table = (row for name in names for row in rows(name, given))
    print_table(["solve", "idle seconds", "busy"], table)


if __name__ == "__main__":
    main()
