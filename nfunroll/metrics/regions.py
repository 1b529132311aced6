"""The power and the sidelobes at every point of a region, from each of some arrays."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.types import Bands
from nfunroll.metrics.sidelobes import Signals, circle_of
from nfunroll.operators.phases import power
from nfunroll.operators.spectra import passing_shares
from nfunroll.scene.scene import Scene
from nfunroll.scene.skeleton import skeleton
from nfunroll.scene.steering import Steering

_ERROR = 1e-6  # of the steering, which is 120 dB down
_VALUES_AT_ONCE = 2**19


class Region(NamedTuple):
    steering: Steering  # to its nodes
    mix: Tensor | None = None  # (P, K), from those to its points; None where they are the same

    @classmethod
    def over(cls, scene: Scene, cells: np.ndarray, dtype: torch.dtype) -> "Region":
        """Its first node is the first cell."""
        if not isinstance(scene.steering, str):
            return cls(scene.steering_to(cells, dtype))
        nodes, mix = skeleton(scene, cells, _ERROR)
        return cls(scene.steering_to(nodes, dtype), mix.to(dtype))

    def powers(self, spectra: Tensor, samples: int, stop_bands: Bands) -> Tensor:
        """(D, P): the mean outside the stop bands, from the nodes' spectra (D, K, bins)."""
        bins = spectra.shape[-1]
        shares = torch.as_tensor(passing_shares(stop_bands, bins, bins > samples)).to(spectra.real)
        if self.mix is None:
            return power(spectra) @ shares
        overlaps = (spectra * shares) @ spectra.mH
        return torch.stack([((self.mix @ own) * self.mix.conj()).real.sum(-1) for own in overlaps])


def highest_sidelobes(
    arrived: Tensor, mix: Tensor | None, known: Signals, own: int, shifts: np.ndarray, lags: Tensor
) -> Tensor:
    """(D, lags): the highest |A| at each signed lag, between any point and any `known` signal.

    `arrived` is (D, K, length), at the nodes. Lag 0 is left out with their `own` signal.
    """
    size, times = circle_of(known)
    references = torch.fft.fft(torch.as_tensor(known.values).to(arrived), size).conj_physical()
    counts = torch.ones(len(references), len(lags), dtype=torch.bool)
    counts[own] = lags != 0
    highest = arrived.real.new_zeros(len(arrived), len(lags))
    for shift in shifts:
        ramp = torch.as_tensor(np.exp(2j * np.pi * shift * times / known.samples)).to(arrived)
        spectra = torch.fft.fft(arrived * ramp, size)
        for reference, counted in zip(references, counts, strict=True):
            at_nodes = torch.fft.ifft(spectra * reference)[..., lags % size]
            highest = highest.maximum(_highest_of_points(at_nodes, mix) * counted)
    return highest.sqrt()


def _highest_of_points(at_nodes: Tensor, mix: Tensor | None) -> Tensor:
    if mix is None:
        return power(at_nodes).amax(1)
    rows = max(1, _VALUES_AT_ONCE // at_nodes[:, 0].numel())
    return torch.stack([power(part @ at_nodes).amax(1) for part in mix.split(rows)]).amax(0)
