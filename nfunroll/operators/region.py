"""The mean power over a region, at a cost an iteration that does not depend on its points.

The weighted sum of the power at all the points is one quadratic form in each bin, on the few beams
that span the region. The power at each single point costs more, and is wanted only now and then.
"""

import copy
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from nfunroll._support.memory import require_memory
from nfunroll._support.types import Bands
from nfunroll.operators.arrivals import bin_frequencies, half_bin_twist, pulse_bins
from nfunroll.operators.spectra import BINS_FOR_POWER, passing_shares
from nfunroll.operators.subspace import Mixer, padded, strongest_beams, subspace_of
from nfunroll.scene.steering import Steering


class RegionPower:
    """Power is the mean of P over the bins outside the stop bands.

    A wideband pulse also has power between its N bins, so it is taken on more, as in `Arrivals`.

    Attributes:
        shares: (B, P), each point's part in the mean. A problem with fewer points has zeros.
    """

    def __init__(
        self,
        steerings: Sequence[Steering],
        samples: int,
        stop_bands: Bands,
        like: Tensor,
        as_pulse: bool,
    ) -> None:
        self._spaces = [subspace_of(steering, like.dtype, True) for steering in steerings]
        self._mixer, self._like = Mixer(self._spaces, like.dtype, like.device), like
        first = self._spaces[0]
        self._samples, self._is_flat = samples, len(first.taps) == 1
        is_long = as_pulse and not self._is_flat
        self.bins = pulse_bins(steerings[0], samples, BINS_FOR_POWER) if is_long else samples
        self.beams = max(space.taps.shape[-1] for space in self._spaces)
        self._frequencies = bin_frequencies(self.bins, is_long)
        twist = half_bin_twist(samples, self.bins)
        self._twist = torch.as_tensor(twist).to(like) if is_long else None
        on_bins = torch.as_tensor(passing_shares(stop_bands, self.bins, is_long))
        self._on_bins = on_bins.to(like.real)
        self._on_nodes = [  # each node's share of each bin: (J, bins)
            (on_bins * space.interpolation(self._frequencies).T).to(like.device)
            for space in self._spaces
        ]
        counts = [space.taps.shape[1] for space in self._spaces]
        self.shares = padded([like.real.new_full((count,), 1 / count) for count in counts])
        self._forms = self._forms_for(self.shares)

    def strongest_beams(self) -> Tensor:
        return strongest_beams(self._spaces, self._like)

    def weighted(self, shares: Tensor) -> Self:
        """Return a copy that weights the points by `shares`, which has a row for each waveform."""
        other = copy.copy(self)
        other.shares, other._forms = shares, self._forms_for(shares)
        return other

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the mean power over the points, and its gradient."""
        spectra = self._spectra(x)
        spectrum = spectra.flatten(0, 1).unflatten(0, (-1, len(self._forms)))
        if self._is_flat:
            formed = self._forms[:, 0].mT @ spectrum
        else:
            formed = (spectrum.permute(1, 3, 0, 2).contiguous() @ self._forms).permute(2, 0, 3, 1)
        formed = formed * self._on_bins
        value = (formed.conj() * spectrum).real.sum((2, 3)).flatten().clamp_min(0)
        gradient = torch.fft.ifft(formed, norm="forward")[..., : self._samples] / 2
        gradient = gradient if self._twist is None else gradient * self._twist.conj()
        return value, self._mixer.up(gradient.reshape(*spectra.shape[:-1], -1))

    def powers(self, x: Tensor) -> Tensor:
        """Return the mean power over the band at each point, as (rows, P)."""
        spectra, rows = self._spectra(x).to(torch.complex128).unbind(1), []
        for space, on_nodes, beams in zip(self._spaces, self._on_nodes, spectra, strict=True):
            taps, beams = space.taps.to(x.device), beams[:, : space.taps.shape[-1]]
            total = beams.real.new_zeros(len(beams), taps.shape[1])
            for at_node, shares in zip(taps, on_nodes, strict=True):
                covariance = (beams * shares) @ beams.mH
                total = total + ((at_node @ covariance) * at_node.conj()).real.sum(-1)
            rows.append(total)
        return padded(rows).transpose(0, 1).flatten(0, 1).clamp_min(0).to(x.real.dtype)

    def _spectra(self, x: Tensor) -> Tensor:
        """Return the beams' spectra, as (rows / B, B, r, bins)."""
        beams = self._mixer.down(x)
        return torch.fft.fft(beams if self._twist is None else beams * self._twist, self.bins)

    def _forms_for(self, shares: Tensor) -> Tensor:
        """Return Σ_p share·a_p·a_pᴴ in each bin, as (rows, bins or 1, r, r)."""
        size = 2 * len(shares) * self.bins * self.beams**2 * self._like.dtype.itemsize
        fix = "Use narrower nulls, or fewer starts or samples."
        require_memory("The nulls' term", size, self._like.device, None, fix)
        forms = []
        for row, row_shares in enumerate(shares):
            space = self._spaces[row % len(self._spaces)]
            taps = space.taps.to(row_shares.device)
            weights = row_shares[: taps.shape[1], None]
            at_nodes = torch.stack([(part * weights).mT @ part.conj() for part in taps])
            at_nodes = at_nodes.to(self._like.dtype)
            forms.append(at_nodes if self._is_flat else space.at(at_nodes, self._frequencies))
        return padded(forms)
