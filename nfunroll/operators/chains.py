"""Antennas that share a few codes: antenna m sends w_m·c_g(n), where g is its chain.

The phases φ_m + ψ_g(n) are a linear subspace, so a descent on the phases stays among such
waveforms once its gradient is projected.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from nfunroll.operators.phases import phase, phasor, quantize, symbols

_POWER_STEPS = 3


@dataclass(frozen=True)
class Chains:
    """Waveforms are (B, M, N), weights (B, M, 1) and codes (B, G, N).

    Attributes:
        members: (G, M), complex: 1 where the antenna is on the chain.
        shifter_levels, code_levels: the sizes of their alphabets, if they have any.
        is_set: (B, M, 1), true for the shifters that no longer move.
    """

    members: Tensor
    shifter_levels: int | None
    code_levels: int | None
    is_set: Tensor | None = None

    @classmethod
    def of(cls, chains: list[int], levels: tuple[int | None, int | None], like: Tensor) -> "Chains":
        return cls(one_hot(torch.tensor(chains, device="cpu")).T.to(like), *levels)

    def sent(self, weights: Tensor, codes: Tensor) -> Tensor:
        return weights * (self.members.T @ codes)

    def collected(self, weights: Tensor, values: Tensor) -> Tensor:
        """Apply the adjoint of `sent`, from the antennas back to the codes."""
        return self.members @ (weights.conj() * values)

    def split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the weights and the codes that come nearest to x, with free phases."""
        codes = phase(
            (self.members * (self.members.real.cumsum(1) == 1)) @ x
        )  # the first antennas'
        for _ in range(_POWER_STEPS):
            weights = phase((x * (self.members.T @ codes).conj()).sum(-1, keepdim=True))
            codes = phase(self.collected(weights, x))
        return weights, codes

    def settings(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the weights and the codes on their alphabets, which the hardware is set to."""
        weights, codes = self.turned(*self.split(x))
        weights = quantize(weights, self.shifter_levels) if self.shifter_levels else weights
        return weights, quantize(codes, self.code_levels) if self.code_levels else codes

    def turned(
        self, weights: Tensor, codes: Tensor, counted: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Move a phase from each chain's shifters to its code, so that both suit their alphabets.

        Only the `counted` shifters have a say, if any are named.
        """
        turn = torch.ones_like(codes[..., :1])
        if levels := self.shifter_levels:
            off = phasor(levels * weights.angle()) * (1 if counted is None else counted)
            turn = phasor((self.members @ off).angle() / levels)
        if self.code_levels:
            off = phasor(self.code_levels * (codes * turn).angle()).sum(-1, keepdim=True)
            turn = turn * self._toward_alphabet(off, self.code_levels)
        return weights * (self.members.T @ turn).conj(), codes * turn

    def along(self, x: Tensor, gradient: Tensor) -> Tensor:
        """Project a gradient, so that the chains can still send x and set shifters stay still."""
        slope, members = (x.conj() * gradient).imag, self.members.real
        of_shifters = slope.mean(-1, keepdim=True)
        of_codes = members.T @ ((members / members.sum(1, keepdim=True)) @ (slope - of_shifters))
        if self.is_set is not None:  # those turn together, which is a phase of the code
            counted = self.is_set.to(slope.dtype)
            together = (members @ (of_shifters * counted)) / (members @ counted).clamp_min(1)
            of_shifters = torch.where(self.is_set, members.T @ together, of_shifters)
        return 1j * x * (of_codes + of_shifters)

    def with_shifters_set(self, x: Tensor, share: float) -> tuple["Chains", Tensor]:
        """Round that share of the shifters to their levels, the nearest first, and fix them.

        Returns the chains with those shifters fixed, and the waveform that they then send.
        """
        assert self.shifter_levels is not None
        free_codes = replace(self, code_levels=None)
        weights, codes = free_codes.turned(*self.split(x), self._counted())
        rounded = quantize(weights, self.shifter_levels)
        gaps = (weights - rounded).abs()
        is_set = gaps <= gaps.kthvalue(math.ceil(share * gaps.shape[1]), 1, True).values
        is_set = is_set if self.is_set is None else is_set | self.is_set
        return replace(self, is_set=is_set), self.sent(torch.where(is_set, rounded, weights), codes)

    def _counted(self) -> Tensor | None:
        """Return the shifters that are set, and all those of a chain that has none."""
        if self.is_set is None:
            return None
        members = self.members.real
        return self.is_set | (members.T @ (members @ self.is_set.to(members.dtype)) == 0)

    def _toward_alphabet(self, off: Tensor, levels: int) -> Tensor:
        """Return the turn that brings codes nearest their alphabet, and keeps the shifters'."""
        if self.shifter_levels is None:
            return phasor(-off.angle() / levels)
        each = torch.arange(self.shifter_levels, device=off.device)
        fits = (off * symbols(each * levels % len(each), len(each), off.dtype)).real
        return symbols(fits.argmax(-1, keepdim=True), len(each), off.dtype)
