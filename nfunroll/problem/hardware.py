"""The keys of a problem that describe its hardware: tolerances, chains and shifters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.operators.chains import Chains
from nfunroll.scene.tolerances import ERRORS, Errors, Tolerances

if TYPE_CHECKING:
    from nfunroll.problem import Problem


def checked_tolerances(given: Mapping[str, float] | None) -> dict[str, float]:
    """With every key, or empty for an array that has no errors."""
    checked = asdict(check.call("tolerances", Tolerances, {} if given is None else given))
    return checked if any(checked[error] for error in ERRORS) else {}


def drawn_errors(problem: Problem, count: int, only: str | None = None) -> Errors:
    """Of the first `count` arrays: all their errors, or `only` those of one key."""
    sizes = {key: size for key, size in problem.tolerances.items() if only in (None, key)}
    bandwidth_hz = problem.scene.band.bandwidth_hz if problem.scene else None
    return Tolerances(**sizes).drawn(problem.antennas, bandwidth_hz, count)


def checked_chains(chains: int | Sequence[int] | None, antennas: int) -> list[int] | None:
    """Each antenna's chain, numbered from 0 with none left out."""
    if chains is None:
        return None
    if not isinstance(chains, Sequence | np.ndarray) or isinstance(chains, str):
        count = check.whole("chains", chains)
        if antennas % count:
            fitting = [str(each) for each in range(1, antennas + 1) if antennas % each == 0]
            raise InputError(
                f"chains={count} does not divide the {antennas} antennas. Give one of "
                f"{', '.join(fitting)}, or a list with each antenna's chain."
            )
        return [antenna * count // antennas for antenna in range(antennas)]
    listed = [check.whole("each entry of chains", chain, 0) for chain in chains]
    if len(listed) != antennas:
        raise InputError(
            f"chains lists {len(listed)} antennas, and there are {antennas}. Give each antenna's "
            "chain, as in [0, 1, 0, 1], or only the number of chains."
        )
    return np.unique(listed, return_inverse=True)[1].tolist()


def chains_of(problem: Problem, like: Tensor) -> Chains:
    """In the precision and on the device of `like`."""
    assert problem.chains is not None
    return Chains.of(problem.chains, (problem.shifter_levels, problem.phase_levels), like)


def checked_shifters(levels: int | None, chains: list[int] | None) -> int | None:
    if levels is not None and chains is None:
        raise InputError(
            "shifter_levels is for the shifters behind chains. Give chains too, or use "
            "phase_levels for antennas that each have their own code."
        )
    return check.optional(check.whole, "shifter_levels", levels, 2)
