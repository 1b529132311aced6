"""The paper's mismatch 𝒫 = Σ w·(P − P̂)², over every bin and cell."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from nfunroll._support.cost import grid_cost
from nfunroll.operators.beam import Beam, to_time
from nfunroll.operators.choice import choose_beam
from nfunroll.operators.eigen import bound_on_blocks
from nfunroll.operators.moves import beam_move_costs
from nfunroll.problem import Problem
from nfunroll.problem.tensors import (
    is_learned,
    or_one,
    target_by_bin,
    target_energy,
    weights_on_cells,
)
from nfunroll.problem.traits import uses_pattern
from nfunroll.scene.steering import is_narrowband
from nfunroll.terms.term import Evaluation, Linearization, PatternTerm, SpectralForm


class Mismatch(PatternTerm):
    """The paper's beampattern term 𝒫, whose part of the matrix R is Ĝ."""

    name = "match=each_bin"
    origin = "paper"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return uses_pattern(problem) and problem.match == "each_bin"

    def __init__(self, problem: Problem) -> None:
        target = target_by_bin(problem)
        weights, learns = weights_on_cells(problem), is_learned(problem)
        self.beam: Beam = choose_beam(problem.steering, target, weights, problem.memory_gb, learns)
        self.scale, self.level = mismatch_scale(problem, target), mean_level(target)
        is_wideband = not is_narrowband(problem.steering)
        self.cost = grid_cost(problem.cells, problem.antennas, problem.samples, is_wideband)

    def value(self, x: Tensor) -> Tensor:
        return self.beam.mismatch(x)

    def evaluate(self, x: Tensor) -> Evaluation:
        return Evaluation(*self.beam.evaluate(x))

    def overshoot(self, x: Tensor, excess: Tensor) -> Evaluation:
        return Evaluation(*self.beam.evaluate(x, excess))

    def linearize(self, x: Tensor) -> Linearization:
        value, blocks = self.beam.linearize(x)
        return Linearization(value, _Blocks(blocks))

    def product(self, x: Tensor) -> Evaluation:
        """Ĝ(x)·x holds P − 2P̂, where the gradient holds P − P̂."""
        return self.overshoot(x, torch.ones_like(self.scale[:1]))

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        return beam_move_costs(self.beam, x, deltas)

    def repeated(self, times: int) -> Self:
        beam = self.beam.repeated(times)
        if len(self.scale) == 1:
            return self.replaced(beam=beam)
        scale, level = self.scale.repeat(times), self.level.repeat(times)
        return self.replaced(beam=beam, scale=scale, level=level)

    def retargeted(self, problem: Problem) -> Self:
        target = target_by_bin(problem)
        scale, level = mismatch_scale(problem, target), mean_level(target)
        return self.replaced(beam=self.beam.aimed_at(target), scale=scale, level=level)


def mismatch_scale(problem: Problem, target: Tensor) -> Tensor:
    if problem.scaling == "paper":
        return target.new_ones(target.shape[1])
    return 1 / or_one(target_energy(problem, target))


def mean_level(target: Tensor) -> Tensor:
    return target.detach().mean((0, 2))


class _Blocks(NamedTuple):
    """Ĝ, which is N times one M × M block in each bin."""

    blocks: Tensor  # (B, N, M, M)

    def apply(self, z: Tensor) -> Tensor:
        return to_time((self.blocks.permute(0, 2, 3, 1) * torch.fft.fft(z).unsqueeze(1)).sum(2))

    def bound(self) -> Tensor:
        return bound_on_blocks(self.blocks) * self.blocks.shape[1]

    def on_spectra(self, weight: Tensor) -> SpectralForm:
        return SpectralForm(within_bins=self.blocks * (self.blocks.shape[1] * weight[..., None]))
