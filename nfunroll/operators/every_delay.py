"""The ambiguity of codes that repeat at many delays of their echo, for about the cost of one.

An echo that is k samples later differs only in where the receive window wraps: its Doppler phase
jumps back for its last k samples. So the correlation at every k follows from running sums over
those samples. A fraction of a sample delays the echo and the reference alike.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.fft import fft, ifft
from torch.nn.functional import pad

from nfunroll._support.types import WithAdjoint
from nfunroll.operators.motion import Motion, delay_filters
from nfunroll.operators.phases import phasor


class EveryDelay:
    """The periodic cross-ambiguity at `lags`, for evenly spaced delays from 0 to `last`.

    Args:
        apart: the most that two delays may lie apart, in samples.
        like: gives the precision and the device.

    Attributes:
        delays: how many there are.
    """

    def __init__(
        self, motion: Motion, lags: list[int], last: float, apart: float, like: Tensor
    ) -> None:
        self._motion, self._ramps = motion, motion.ramps().permute(1, 2, 0).contiguous()
        self._samples = samples = self._ramps.shape[-1]
        fractions, self._step = math.ceil(1 / apart), max(1, int(apart))
        self.delays = math.ceil(last * fractions / self._step) + 1
        self._wraps = math.ceil(self.delays / fractions)  # the places of the wrap, from k = 0 on
        offsets = np.arange(fractions) / fractions
        self._late = delay_filters(offsets, samples, samples, like)[:, None]
        radians = torch.as_tensor(motion.radians_a_sample)[..., None]  # (parts, Q, 1)
        whole_samples = self._step * torch.arange(self._wraps).view(-1, 1, 1, 1, 1)
        self._turned = phasor(radians * whole_samples).to(like)  # (wraps, 1, parts, Q, 1)
        self._jump = (phasor(-radians * samples) - 1).to(like)
        # Time runs backward from the last sample, so that a running sum covers the wrapped ones.
        self._partners = (torch.arange(samples - 1, -1, -1) - torch.tensor(lags)[:, None]) % samples
        self._partners = self._partners.to(like.device)

    def __call__(self, s: Tensor) -> WithAdjoint:
        """Map signals (B, M, N) to (B, delays, Q, M, M, lags)."""
        spectra, signals = fft(s).unsqueeze(1) * self._late, s.shape[1]  # (B, fractions, M, N)
        moved = self._motion.parts(spectra).unsqueeze(-2) * self._ramps
        echoes = moved.flip(-1).flatten(2, 4)
        references = ifft(spectra)[..., self._partners].flatten(2, 3)
        echo_pieces, reference_pieces = self._pieces(echoes), self._pieces(references)
        wrapped = (echo_pieces @ reference_pieces.mH).cumsum(2).unflatten(3, moved.shape[2:5])
        whole = (echoes @ references.mH).unflatten(2, moved.shape[2:5]).unsqueeze(2)
        by_wrap = (whole.addcmul(wrapped, self._jump) * self._turned).sum(4)
        values = by_wrap.permute(0, 2, 1, 4, 3, 5).flatten(1, 2)[:, : self.delays]

        def back(slopes: Tensor) -> Tensor:
            unused = self._wraps * len(self._late) - self.delays
            slopes = pad(slopes.flatten(4), (0, 0, 0, 0, 0, 0, 0, unused))
            slopes = slopes.unflatten(1, (self._wraps, -1))
            on_parts = slopes.permute(0, 2, 1, 4, 3, 5).unsqueeze(4) * self._turned.conj()
            from_the_end = on_parts.flip(2).cumsum(2).flip(2)
            on_whole = from_the_end[:, :, 0].flatten(2, 4)
            on_pieces = (from_the_end * self._jump.conj()).flatten(3, 5)
            on_echoes = on_whole @ references + self._joined(on_pieces @ reference_pieces)
            on_references = on_whole.mH @ echoes + self._joined(on_pieces.mH @ echo_pieces)
            on_samples = torch.zeros_like(spectra).index_add(
                -1, self._partners.flatten(), on_references.reshape(*spectra.shape[:3], -1)
            )
            on_moved = (on_echoes.view(moved.shape).flip(-1) * self._ramps.conj()).sum(-2)
            on_spectra = self._motion.joined(on_moved) + fft(on_samples, norm="forward")
            return ifft((on_spectra * self._late.conj()).sum(1), norm="forward")

        return WithAdjoint(values.unflatten(-1, (signals, -1)), back)

    def _pieces(self, values: Tensor) -> Tensor:
        """Cut (B, F, E, N) into the samples that each step wraps: (B, F, wraps, E, step)."""
        ends = self._step, (self._wraps - 1) * self._step - self._samples  # none at k = 0
        return pad(values, ends).unflatten(-1, (self._wraps, -1)).transpose(2, 3)

    def _joined(self, pieces: Tensor) -> Tensor:
        """Apply the adjoint of `_pieces`."""
        ends = -self._step, self._samples - (self._wraps - 1) * self._step
        return pad(pieces.transpose(2, 3).flatten(-2), ends)
