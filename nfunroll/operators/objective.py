"""The weighted sum of the terms, for a flat batch: what every solver works on."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll.operators.beam import Beam
from nfunroll.operators.phases import pinning
from nfunroll.operators.sidelobes import Sidelobes
from nfunroll.operators.stop_bands import StopBands


class Evaluation(NamedTuple):
    value: Tensor  # (B,)
    pull: Tensor  # (B, M, N)


@dataclass
class Objective:
    """γ·beam_scale·𝒫 + (1−γ)·sidelobe_scale·W + stop_scale·(stop-band power).

    A term whose weight is 0 is None, and costs nothing. Scalars are (B,) or (1,).
    """

    beam: Beam | None
    sidelobes: Sidelobes | None
    stop_bands: StopBands | None
    gamma: Tensor
    beam_scale: Tensor
    sidelobe_scale: Tensor
    stop_scale: Tensor
    paper_unit: Tensor  # turns the objective's units into the paper's, where W has the weight 2N
    order: float  # of the sidelobe norm: 2 is integrated, infinity is peak
    pin: tuple[int, Tensor] | None = None  # an alphabet, and the weight of the distance from it
    _own_weights: tuple[Tensor, Tensor] = field(init=False)

    def __post_init__(self) -> None:
        self._own_weights = self.weights(self.gamma)

    @property
    def is_peak(self) -> bool:
        return self.order == math.inf and self.sidelobes is not None

    @property
    def floor(self) -> Tensor:
        """What no waveform can go below."""
        on_sidelobes = self.weights()[1]
        return on_sidelobes * (self.sidelobes.floor if self.sidelobes else 0)

    def with_order(self, order: float) -> "Objective":
        return replace(self, order=order)

    def repeated(self, times: int) -> "Objective":
        """For a batch that holds this one's problems `times` over."""
        if times == 1 or len(self.beam_scale) == 1:
            return self
        beam = self.beam.repeated(times) if self.beam else None
        return replace(self, beam=beam, beam_scale=self.beam_scale.repeat(times))

    def weights(self, gamma: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """What multiplies 𝒫 and what multiplies W."""
        if gamma is None:
            return self._own_weights
        return gamma * self.beam_scale, (1 - gamma) * self.sidelobe_scale

    def value(self, x: Tensor) -> Tensor:
        on_beam, on_sidelobes = self.weights()
        total = x.real.new_zeros(len(x))
        if self.beam:
            total = total + on_beam * self.beam.mismatch(x)
        if self.sidelobes:
            total = total + on_sidelobes * self.sidelobes.value(x, self.order)
        if self.stop_bands:
            total = total + self.stop_scale * self.stop_bands.evaluate(x)[0]
        if self.pin:
            total = total + self.pin[1] * pinning(x, self.pin[0])[0]
        return total

    def evaluate(
        self, x: Tensor, gamma: Tensor | None = None, excess: Tensor | None = None
    ) -> Evaluation:
        """The problem's own value, and the pull, at another γ and to (1 + excess)·P̂ if given."""
        own, asked = self.weights(), self.weights(gamma)
        terms = []
        if self.beam:
            terms.append((own[0], asked[0], *self.beam.evaluate(x, excess)))
        if self.sidelobes:
            terms.append((own[1], asked[1], *self.sidelobes.evaluate(x, self.order)))
        if self.stop_bands:
            terms.append((self.stop_scale, self.stop_scale, *self.stop_bands.evaluate(x)))
        if self.pin:
            terms.append((self.pin[1], self.pin[1], *pinning(x, self.pin[0])))
        value, pull = x.real.new_zeros(len(x)), torch.zeros_like(x)
        for on_value, on_pull, term, term_pull in terms:
            value = torch.addcmul(value, on_value, term)
            pull = torch.addcmul(pull, on_pull[:, None, None].to(x.dtype), term_pull)
        return Evaluation(value, pull)
