"""Operators that several terms or starts need, which are built once for each problem."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import torch

from nfunroll._support.tracing import is_traced
from nfunroll.operators.arrivals import Arrivals
from nfunroll.problem import Problem, prepared_of
from nfunroll.problem.tensors import foci_of, is_learned, like

T = TypeVar("T")


def cache_of(problem: Problem) -> dict[Hashable, Any]:
    """Return the problem's cache. One that is being learned changes, and so caches nothing."""
    return {} if is_learned(problem) else prepared_of(problem).cache


def cached(problem: Problem, key: Hashable, build: Callable[[], T]) -> T:
    """Return what the problem has cached under `key`, or else build it."""
    cache = cache_of(problem)
    if key not in cache:
        if is_traced():  # the tensors of a trace must not outlive it
            return build()
        with torch.inference_mode(False):  # or they could not be used in training later
            cache[key] = build()
    return cache[key]


def arrivals_of(problem: Problem, pulse: int | None = None, to: str = "centres") -> Arrivals:
    """Return the operator that gives what arrives at the foci. `pulse` is as in `Arrivals`.

    Where the foci are spots, it may also lead `to` their `nodes` or their `aims`.
    """
    foci = foci_of(problem)
    to = "centres" if foci.spots is None else to
    places = foci.steerings if to == "centres" else getattr(foci.spots, to)
    key = "arrivals", pulse, to
    return cached(problem, key, lambda: Arrivals(places, problem.samples, like(problem), pulse))
