"""The paper's WISL: aperiodic sidelobes of the antennas' sequences, summed or at their peak."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.fft import fft, ifft

from nfunroll._support.cost import Cost
from nfunroll.operators.choice import choose_sidelobes
from nfunroll.operators.correlation import costs
from nfunroll.operators.moves import norm_changes, sidelobe_move_costs
from nfunroll.operators.phases import power
from nfunroll.operators.sidelobes import SidelobeMatrix
from nfunroll.problem import Problem
from nfunroll.problem.tensors import as_real
from nfunroll.problem.traits import radar_sidelobe_keys, uses_pattern, uses_sidelobes
from nfunroll.problem.zone import is_uniform, sidelobe_scale, weighted_lags
from nfunroll.terms.term import Evaluation, Linearization, SidelobeTerm, SpectralForm

_LARGEST_BLOCK = 1024  # up to this N, repeated products are cheaper with 𝒥's N × N block


class Wisl(SidelobeTerm):
    """The weighted sidelobes under an ℓp norm: `order` is 2 for the WISL, and ∞ for the peak."""

    origin = "paper"

    @staticmethod
    def applies_to(problem: Problem) -> bool:
        return uses_sidelobes(problem) and not radar_sidelobe_keys(problem)

    def __init__(self, problem: Problem) -> None:
        lags = weighted_lags(problem)
        antennas, samples = problem.antennas, problem.samples
        is_peak = problem.sidelobe_norm == "peak"
        self.sidelobes = choose_sidelobes(
            as_real(problem, problem.lag_weights),
            antennas,
            lags,
            is_uniform(problem),
            problem.memory_gb,
            beside_beam=uses_pattern(problem),
            is_integrated=not is_peak,
        )
        self.name = f"sidelobe_norm={problem.sidelobe_norm}"
        self.order = math.inf if is_peak else 2
        self.is_smooth = not is_peak
        self.scale = sidelobe_scale(problem)
        self.coverage, self.floor = self.sidelobes.coverage, self.sidelobes.floor
        if samples <= _LARGEST_BLOCK:  # which is the product with an identity of N rows
            shifts = 0 if is_uniform(problem) else len(lags)
            by_shifts, by_spectra = costs(lags, antennas, samples)
            copies = 7 + 2 * shifts * (by_shifts < by_spectra)
            self.eigen_entries = samples * (copies * samples + 6 * shifts * antennas)
        if is_peak or not is_uniform(problem):
            entries = len(lags) * antennas * (5 * antennas + min(2 * samples, 200))
            per_pair = min(costs(lags, antennas, samples))
            per_pair += len(lags) * (20 * bool(problem.phase_levels) + 2) * is_peak
            self.cost = Cost(entries, per_pair * antennas**2 * samples)

    def value(self, x: Tensor) -> Tensor:
        return self.sidelobes.value(x, self.order)

    def evaluate(self, x: Tensor) -> Evaluation:
        return Evaluation(*self.sidelobes.evaluate(x, self.order))

    def with_order(self, order: float) -> Self:
        return self.replaced(order=order, is_smooth=order < math.inf)

    def linearize(self, x: Tensor) -> Linearization:
        matrix = self.sidelobes.linearize(x)
        return Linearization(matrix.value, _Filter(x, matrix))

    def product(self, x: Tensor) -> Evaluation:
        """𝒥(x)·x also holds each antenna's peak at lag 0, if that lag has a weight."""
        value, gradient = self.evaluate(x)
        if self.sidelobes.lags[0] == 0:
            gradient = gradient + x * (self.sidelobes.squares[0] * power(x).sum(-1, keepdim=True))
        return Evaluation(value, gradient)

    def move_costs(self, x: Tensor, deltas: Tensor, here: Evaluation) -> Tensor:
        if self.order == 2:
            return sidelobe_move_costs(self.sidelobes, x, deltas)
        first_order = 4 * (here.gradient.conj() * deltas).real
        return norm_changes(self.sidelobes, x, deltas, self.order) - first_order


class _Filter(NamedTuple):
    """𝒥/2N, which filters every antenna's sequence alike."""

    x: Tensor
    sidelobes: SidelobeMatrix

    def apply(self, z: Tensor) -> Tensor:
        return self.sidelobes.apply(z)

    def bound(self) -> Tensor:
        return self.sidelobes.bound()

    def on_spectra(self, weight: Tensor) -> SpectralForm:
        batch, _, samples = self.x.shape

        def by_fft(columns: Tensor) -> Tensor:
            return fft(self.apply(ifft(columns.mT)) * weight).mT

        if samples > _LARGEST_BLOCK:
            return SpectralForm(across_bins=by_fft)
        identity = torch.eye(samples, dtype=self.x.dtype, device=self.x.device)
        return SpectralForm(across_bins=by_fft(identity.expand(batch, -1, -1)))
