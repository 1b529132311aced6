"""What the benchmarks share."""

import statistics
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from nfunroll._support.hardware import find_device
from nfunroll.starts.random import random_phases

UNSEEN = 20_000  # a seed from which no training, validation or test problem is drawn


def options(arguments: Sequence[str] | None, **defaults: Any) -> dict[str, Any]:
    """`key=value` words over the defaults, whose types they take."""
    warnings.simplefilter("ignore", nf.DesignWarning)
    words = sys.argv[1:] if arguments is None else arguments
    chosen: dict[str, Any] = defaults | {"is_default": not words}
    for word in words:
        key, _, value = word.partition("=")
        try:
            chosen[key] = type(defaults[key])(value)
        except (KeyError, ValueError):
            raise SystemExit(
                f"error: cannot use '{word}'. The keys and defaults are {defaults}."
            ) from None
    try:
        device = chosen["device"] = find_device(chosen.get("device", "cpu"))
    except nf.InputError as error:
        raise SystemExit(f"error: {error}") from None
    gpu = f", {torch.cuda.get_device_name(device)}" if device.type == "cuda" else ""
    print(f"{torch.get_num_threads()} threads{gpu}, torch {torch.__version__}\n")
    return chosen


def unseen(
    name: str, count: int, changes: dict[str, Any] | None = None, seed: int = 0
) -> tuple[nf.Problem, torch.Tensor]:
    """`count` problems of a standard family with their starts; for `thz`, the problem itself."""
    from nfunroll.training import Family  # with Lightning, which would count in a peak of memory

    if name == "thz":
        problem = nf.load_problem(name, changes)
        return problem, random_phases(problem, count, UNSEEN + seed)
    return Family(name, vary={key: [value] for key, value in (changes or {}).items()}).draw(
        count, UNSEEN + seed
    )


def clock() -> float:
    """Seconds, once a GPU has done all that it was given."""
    if torch.cuda.is_available():
        torch.cuda.synchronize()
    return time.perf_counter()


def timed(work: Callable[[], Any], repeats: int = 3) -> float:
    """The median seconds of `work`, after one run to warm up."""
    seconds = []
    for _ in range(repeats + 1):
        start = clock()
        work()
        seconds.append(clock() - start)
    return statistics.median(seconds[1:])


def geometric_mean(values: Any, axis: int | None = None) -> Any:
    values = values.numpy(force=True) if torch.is_tensor(values) else values
    return np.exp(np.log(np.asarray(values, float)).mean(axis))


def in_db(level: float) -> str:
    return f"{level:.1f} dB".replace("-", "−")
