"""The problems that a family is drawn around: from a YAML's settings, or from a `Problem`."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU
from nfunroll.errors import InputError
from nfunroll.io.config import problem_builder, problem_config
from nfunroll.io.encoding import encoded
from nfunroll.problem import (
    KEYS,
    SETTINGS,
    Problem,
    given_of,
    in_precision,
    scene_of,
    snapshot,
    varied,
)
from nfunroll.problem.given import SCENE_FIELDS
from nfunroll.problem.penalties import AnyPenalty, tensors_of

_Builder = Callable[[torch.dtype, Sequence[AnyPenalty]], Problem]


def checked_source(source: Any) -> Problem | dict[str, Any]:
    """Return what a family is drawn around: a problem's settings, or one `Problem`."""
    if isinstance(source, str | os.PathLike | Mapping):
        return problem_config(source)
    if not isinstance(source, Problem):
        raise InputError(
            f"a family's problem must be a shipped name, a YAML file, its settings or a Problem, "
            f"not {source!r:.60}."
        )
    if source.batch_shape and varied(source, penalties=[]).batch_shape:
        raise InputError("a family is drawn from one problem, and this is a batch. Give it one.")
    return snapshot(source)


def variant_builder(source: Any, changes: dict[str, Any]) -> _Builder:
    """Check a variant now, and return what builds its problem on the host when it is needed."""
    if not isinstance(source, Problem):
        build_from_config = problem_builder(problem_config(source, changes))
        return lambda precision, penalties: build_from_config(precision, CPU, penalties)
    known = (*SCENE_FIELDS, *SETTINGS) if scene_of(source) else KEYS
    check.keys("the vary of a family that is given a Problem", changes, known)

    def build(precision: torch.dtype, penalties: Sequence[AnyPenalty]) -> Problem:
        problem = in_precision(source, precision, CPU)
        if penalties:
            problem = varied(problem, penalties=[*source.penalties, *penalties])
        return problem.replace(**changes) if changes else problem

    return build


def fingerprint(problem: Problem) -> dict[str, Any]:
    """Return its size and a hash of its record, by which a resumed training knows it again."""
    given = given_of(problem)
    penalties = [[p.name, p.weight, *tensors_of(p).values()] for p in problem.penalties]
    given = dataclasses.replace(given.with_arguments({"penalties": penalties}), device=None)
    return {"antennas": problem.antennas, "samples": problem.samples, "sha256": _digest(given)}


def penalty_record(penalty: AnyPenalty) -> dict[str, Any]:
    """Return a term's name and weight, and a hash of any data that it has."""
    data = {"sha256": _digest(tensors)} if (tensors := tensors_of(penalty)) else {}
    return {"name": penalty.name, "weight": penalty.weight} | data


def _digest(value: Any) -> str:
    arrays: dict[str, Any] = {}
    digest = hashlib.sha256(json.dumps(encoded(value, arrays), sort_keys=True).encode())
    for values in arrays.values():
        digest.update(values.tobytes())
    return digest.hexdigest()
