"""What each part of `general` adds: they are switched on in turn, and trained at each stage."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

import nfunroll as nf
from experiments.bench_general import drawn, scipy_curve
from experiments.support.families import families
from experiments.support.measuring import geometric_mean, options, print_table, to_match
from nfunroll.layers.general import DIALS, KIND_GAIN
from nfunroll.layers.unrolled import settings_table
from nfunroll.problem import flatten
from nfunroll.training import Family
from nfunroll.training.gradients import perturbed

_STAGES = {
    "a fixed gradient step": (),
    "ρ and γ": ("rho", "gamma"),
    "and the remembered pairs": ("size", "secant", "trust"),
    "and momentum": ("momentum",),
    "and `excess` and `ease`": ("excess", "ease"),
    "and `whiten`": ("whiten",),
    "and `beams` and `cohere`": ("beams", "cohere"),
    "and `damp`": ("damp", "damp_again"),
}
_FAMILIES = ("`focus`", "`paper`", "`street`, 32 × 128", "`band_mean`, a sector", "a stop band")
_RATE, _NOISE, _BATCH = 0.02, 0.15, 6


def without(weights: Tensor, names: set[str]) -> Tensor:
    """Weights that hold those settings' dials at 0, for an ablation."""
    weights = weights.clone()
    for column, (name, dial) in enumerate(DIALS.items()):
        if name in names:
            weights[..., column] = 0
            weights[0, :, column] = -dial.untrained / (dial.gain * KIND_GAIN)  # all have trait 0
    return weights


def tuned(network: nf.UnrolledCyPMLI, on: set[str], chosen: list[Family], steps: int) -> None:
    """By the training's own estimate of the gradient, with the other parts held off."""
    mask = torch.tensor([float(name in on) for name in DIALS])
    optimizer, rng = torch.optim.Adam(network.parameters()), np.random.default_rng(0)
    for step in range(steps if on else 0):
        problem, _ = chosen[step % len(chosen)].draw(_BATCH, rng)
        objective, x, _ = flatten(problem, network.start(problem, step))
        table = settings_table(network, objective, x)
        gradient = perturbed(network, objective, x, table, _NOISE * mask, step)[1]
        optimizer.zero_grad()
        (table * gradient * mask).sum().backward()
        optimizer.param_groups[0]["lr"] = (
            _RATE * math.sin(math.pi * (step + 0.5) / steps) * (1 - step / steps)
        )
        optimizer.step()


def rows(given: dict[str, Any]) -> Iterator[list[str]]:
    chosen = [families()[name] for name in _FAMILIES[: given["families"]]]
    tests = [drawn(family, given["problems"]) for family in chosen]
    curves = [
        scipy_curve(family, [x0 for _, x0 in each], given["evaluations"])[0]
        for family, each in zip(chosen, tests, strict=True)
    ]
    on: set[str] = set()
    for stage, names in _STAGES.items():
        on |= set(names)
        network = nf.UnrolledCyPMLI.load(given["checkpoint"])
        network.weights.data = without(network.weights.data, DIALS.keys() - on)
        tuned(network, on, chosen, given["steps"])
        with torch.no_grad():
            values = [
                geometric_mean(torch.cat([p.objective(network(p)) for p, _ in each]))
                for each in tests
            ]
        yield [stage, *map(to_match, curves, values)]


def main(arguments: list[str] | None = None) -> None:
    given = options(
        arguments,
        checkpoint="general",
        steps=400,
        problems=16,
        evaluations=200,
        families=len(_FAMILIES),
    )
    print_table(["with", *_FAMILIES[: given["families"]]], rows(given))


if __name__ == "__main__":
    main()
