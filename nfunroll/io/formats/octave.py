"""Octave's text format, which its plain `save` writes."""

import math
import re
from collections.abc import Iterator

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.budget import OBJECT_BYTES, Budget
from nfunroll.io.formats.variables import Value

_NUMERIC = re.compile(r"(?:(?:float|complex|bool|u?int\d+) )*(?:matrix|scalar)|bool")


def is_octave(text: str) -> bool:
    return bool(re.search(r"^# name: .*\s+# type: ", text[:2000], re.M))


def load_octave(text: str, budget: Budget) -> Value:
    budget.draw(OBJECT_BYTES // 2 * (text.count(" ") + text.count("\n")))
    blocks = iter(re.split(r"^# name: ", text, flags=re.M)[1:])
    return dict(_variable(block, blocks, budget) for block in blocks)


def _variable(block: str, later: Iterator[str], budget: Budget) -> tuple[str, Value]:
    """Parse one variable. A cell's entries and a struct's fields are the blocks that follow it."""
    name, *lines = block.splitlines()
    said = dict(re.findall(r"^# (\w+): *(.*?)\s*$", block, re.M))
    kind = said.get("type", "").removeprefix("global ")
    words = " ".join(line for line in lines if not line.startswith("#")).split()
    try:
        if kind.endswith("range"):
            start, stop, step = map(float, words[:3])
            count = math.floor((stop - start) / step + 1e-9) + 1
            budget.draw(8 * count)
            return name, start + step * np.arange(count)[None]
        if kind not in ("cell", "struct", "scalar struct") and not _NUMERIC.fullmatch(kind):
            return name, None
        axes = int(said.get("ndims", 0))
        sizes = words[:axes] or (said.get("rows", 1), said.get("columns", 1))
        shape = [int(size) for size in sizes]
        if kind == "cell":
            return name, [_variable(next(later), later, budget)[1] for _ in range(math.prod(shape))]
        if kind.endswith("struct"):
            count = int(said["length"])
            return name, dict([_variable(next(later), later, budget) for _ in range(count)])
        numbers = np.array([_number(word) for word in words[axes:]])
        return name, numbers.reshape(shape, order="F" if axes else "C")
    except (ValueError, ArithmeticError, KeyError, StopIteration):
        budget.draw(0)  # which refuses again, if that was the cause
        raise InputError(f"its variable {name} is cut short or damaged. Save it again.") from None


def _number(word: str) -> float | complex:
    parts = [math.nan if part == "NA" else float(part) for part in word.strip("()").split(",")]
    return parts[0] if len(parts) == 1 else complex(parts[0], parts[1])
