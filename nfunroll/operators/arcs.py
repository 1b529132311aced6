"""The constraint of `similar_to`: each sample lies on an arc around a reference's phase."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from nfunroll.operators.phases import phase, phasor

_FROM_THE_ENDS = 0.05  # radians of the free angle, since at an arc's end its gradient is 0


class Arcs(NamedTuple):
    """The samples within `half_width` radians of a unimodular `reference`, (B or 1, M, N)."""

    reference: Tensor
    half_width: float

    @classmethod
    def within(cls, reference: Tensor, distance: float) -> "Arcs":
        """Return the arcs on which |x − reference| is at most `distance`."""
        return cls(phase(reference.reshape(-1, *reference.shape[-2:])), 2 * math.asin(distance / 2))

    def repeated(self, times: int) -> "Arcs":
        is_shared = len(self.reference) == 1
        return self if is_shared else self._replace(reference=self.reference.repeat(times, 1, 1))

    def project(self, z: Tensor) -> Tensor:
        """Return the point of each arc that is nearest to z."""
        turn = phase(z * self.reference.conj())
        end = phasor(torch.full_like(turn.real, self.half_width).copysign(turn.imag.detach()))
        return self.reference * turn.where(turn.real >= math.cos(self.half_width), end)

    def spread(self, x: Tensor, share: float = 1.0) -> Tensor:
        """Map the circle evenly onto that share of the arcs, around their centres."""
        return self.reference * phasor(x.angle() * (share * self.half_width / math.pi))

    def from_free(self, y: Tensor) -> Tensor:
        """Map any y = exp(jθ) to the point of its arc at the angle half_width·sin θ."""
        return self.reference * phasor(self.half_width * y.imag)

    def to_free(self, x: Tensor) -> Tensor:
        """Undo `from_free`, but keep a little away from the arcs' ends."""
        share = (x * self.reference.conj()).angle() / max(self.half_width, 1e-30)
        return phasor(share.clamp(-math.cos(_FROM_THE_ENDS), math.cos(_FROM_THE_ENDS)).asin())
