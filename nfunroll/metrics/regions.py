"""The power at every point of a region, from each of some arrays."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll.operators.phases import power
from nfunroll.scene.scene import Scene
from nfunroll.scene.skeleton import skeleton

_ERROR = 1e-6  # of the steering, which is 120 dB down
_VALUES_AT_ONCE = 2**19


class Mesh(NamedTuple):
    """Many points, as the few nodes from which what arrives at any of them can be mixed."""

    nodes: np.ndarray  # (K, 3), of which the first is the first point
    mix: Tensor | None  # (P, K); None where each point is a node

    @classmethod
    def over(cls, scene: Scene, cells: np.ndarray) -> "Mesh":
        if not scene.is_measured:
            return cls(*skeleton(scene, cells, _ERROR))
        return cls(cells, None)


def powers_of(spectra: Tensor, mix: Tensor | None = None) -> Tensor:
    """Return the mean power (D, P) over the band, from the nodes' spectra (D, K, bins)."""
    if mix is None:
        return power(spectra).mean(-1)
    overlaps = spectra @ spectra.mH / spectra.shape[-1]
    rows = max(1, _VALUES_AT_ONCE // overlaps[0].numel())
    # m·G·mᴴ is real, and both m·mᴴ and G are Hermitian, so one real product gives it for all.
    packed = (overlaps.real - overlaps.imag).flatten(1).double()
    outers = (some[:, :, None] * some[:, None].conj() for some in mix.split(rows))
    each = [packed @ (outer.real + outer.imag).flatten(1).T for outer in outers]
    return torch.cat(each, 1).clamp_min(0)
