"""Correlations under Doppler shifts, aperiodic or periodic, and their adjoint.

    A[b, q, i, j, k] = Σ_n s[b,i,n]·ramp[q,n]·conj(s[b,j,n − lag_k])

Lags have both signs here, since under Doppler they are not mirror images.
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.fft import fft, ifft
from torch.nn.functional import pad

from nfunroll._support.cost import Cost
from nfunroll._support.types import WithAdjoint
from nfunroll.operators.correlation import fast_size
from nfunroll.operators.phases import conjugated


class Ambiguity:
    """The cross-ambiguity of `signals` sequences of `length` samples, at chosen lags.

    The sequences either wrap, or are 0 outside their samples.

    Args:
        entries: how many numbers a block of work may hold.
        references: how many of the first signals serve as s[j]; by default all.
    """

    def __init__(
        self,
        lags: list[int],
        signals: int,
        length: int,
        wraps: bool,
        shifts: int,
        entries: int,
        device: torch.device,
        references: int | None = None,
    ) -> None:
        self._references = references = references or signals
        self._length, self._wraps, self._entries = length, wraps, entries
        self._size = length if wraps else fast_size(length + max(map(abs, lags)))
        self._lags = torch.tensor(lags).to(device)
        self._bins = self._lags % self._size
        # Nanoseconds for each pair and sample, on a CPU.
        by_products = len(lags) * (0.13 * shifts + 4 / signals)
        by_spectra = 7 * shifts * self._size / length
        self._by_products = by_products < by_spectra
        entries = 4 * signals * len(lags) * (shifts * references + self._by_products * length)
        self.cost = Cost(entries, min(by_products, by_spectra) * signals * references * length)

    def __call__(self, s: Tensor, ramps: Tensor) -> WithAdjoint:
        """Return the ambiguity of s (B, S, length) under Doppler `ramps` (B or 1, Q, 1, length)."""
        shifted = (s.unsqueeze(1) * ramps).flatten(1, 2)
        others = s.shape[1] - self._references
        values, spread = self.between(shifted, s[:, : self._references] if others else s)

        def back(slopes: Tensor) -> Tensor:
            as_first, as_second = spread(slopes.flatten(1, 2))
            as_second = pad(as_second, (0, 0, 0, others)) if others else as_second
            return (as_first.unflatten(1, (ramps.shape[1], -1)) * ramps.conj()).sum(1) + as_second

        return WithAdjoint(values.unflatten(1, (ramps.shape[1], -1)), back)

    def between(
        self, echoes: Tensor, references: Tensor
    ) -> tuple[Tensor, Callable[[Tensor], tuple[Tensor, Tensor]]]:
        """Correlate each of (B, E, length) with each of (B, R, length), to (B, E, R, lags).

        The adjoint that comes with it gives the gradients on both.
        """
        return (self._products if self._by_products else self._spectra)(echoes, references)

    def partners(self, times: Tensor, sign: int) -> Tensor:
        """Return the samples (…, lags) at sign·lag from `times`. `length` stands for none."""
        index = times[..., None] + sign * self._lags
        if self._wraps:
            return index % self._length
        return torch.where((index >= 0) & (index < self._length), index, self._length)

    def _products(
        self, shifted: Tensor, s: Tensor
    ) -> tuple[Tensor, Callable[[Tensor], tuple[Tensor, Tensor]]]:
        """Correlate by one matrix product against the stacked delays of s."""
        times = torch.arange(self._length, device=s.device)
        stack = pad(s, (0, 1))[..., self.partners(times, -1).T].flatten(1, 2)

        def spread(slopes: Tensor) -> tuple[Tensor, Tensor]:
            slopes = slopes.flatten(2)
            early = pad(slopes.mH @ shifted, (0, 1)).unflatten(1, (s.shape[1], -1))
            later = self.partners(times, 1).T.expand(*early.shape[:2], -1, -1)
            return slopes @ stack, early.gather(-1, later).sum(2)

        return (shifted @ stack.mH).unflatten(-1, (s.shape[1], -1)), spread

    def _spectra(
        self, shifted: Tensor, s: Tensor
    ) -> tuple[Tensor, Callable[[Tensor], tuple[Tensor, Tensor]]]:
        """Correlate by an FFT for each pair, some rows at a time."""
        second = fft(s, self._size).unsqueeze(1)
        rows = max(1, self._entries // second.numel())
        firsts = fft(shifted, self._size).unsqueeze(2).split(rows, 1)
        conjugate = conjugated(second)
        values = [ifft(first * conjugate).index_select(-1, self._bins) for first in firsts]

        def spread(slopes: Tensor) -> tuple[Tensor, Tensor]:
            as_first, as_second = [], []
            for first, part in zip(firsts, slopes.split(rows, 1), strict=True):
                empty = part.new_zeros(*part.shape[:-1], self._size)
                taps = fft(empty.index_copy(-1, self._bins, part))
                as_first.append((taps * second).sum(2))
                as_second.append((conjugated(taps) * first).sum(1))
            both = ifft(torch.cat([*as_first, sum(as_second[1:], as_second[0])], 1))
            return both[:, : -s.shape[1], : self._length], both[:, -s.shape[1] :, : self._length]

        return values[0] if len(values) == 1 else torch.cat(values, 1), spread
