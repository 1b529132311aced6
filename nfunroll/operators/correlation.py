"""Correlations at chosen lags, and their adjoint, by whichever way is cheaper.

`prepare(x)` does the work on x that the other two share.

`correlate(z, prepared)[b, m, i, m']` is Σ_n z[b,m,n]·conj(x[b,m',n + lag_i]), for lags ≥ 0. The
negative lags are the same numbers with m and m' swapped, conjugated.

`spread(ahead, behind, prepared)[b, m, n]` is the sum over i and m' of
ahead[b,m,i,m']·x[b,m',n + lag_i] + conj(behind[b,m',i,m])·x[b,m',n − lag_i].
"""

from typing import Protocol, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll.operators.phases import conjugated

Prepared = TypeVar("Prepared")


class Correlator(Protocol[Prepared]):
    def prepare(self, x: Tensor) -> Prepared: ...

    def correlate(self, z: Tensor, prepared: Prepared) -> Tensor: ...

    def spread(self, ahead: Tensor, behind: Tensor, prepared: Prepared) -> Tensor: ...


class ByShifts:
    """One matrix product against the stacked shifts of x: O(lags·M²·N)."""

    def __init__(self, lags: list[int]) -> None:
        self.lags = lags

    def prepare(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Stack x[m, n + lag] by rising lag and x[m, n − lag] by falling, as (B, lags·M, N)."""
        first, last, samples = self.lags[0], self.lags[-1], x.shape[-1]
        padded = pad(x, (last, last))
        if last - first == len(self.lags) - 1:  # in one zone, both are views of one wider stack
            stack = padded.unfold(-1, samples + first + last, 1).transpose(1, 2).flatten(1, 2)
            return stack[..., first + last :], stack[..., :samples]
        later = [padded.narrow(-1, last + lag, samples) for lag in self.lags]
        earlier = [padded.narrow(-1, last - lag, samples) for lag in reversed(self.lags)]
        return torch.cat(later, 1), torch.cat(earlier, 1)

    def correlate(self, z: Tensor, prepared: tuple[Tensor, Tensor]) -> Tensor:
        conjugate = torch.bmm(conjugated(z), prepared[0].mT)
        return conjugated(conjugate).unflatten(-1, (len(self.lags), -1))

    def spread(self, ahead: Tensor, behind: Tensor, prepared: tuple[Tensor, Tensor]) -> Tensor:
        mirrored = conjugated(behind.flip(2).permute(0, 3, 2, 1).flatten(2))
        return torch.baddbmm(torch.bmm(ahead.flatten(2), prepared[0]), mirrored, prepared[1])


class BySpectra:
    """An FFT for each pair of antennas, some rows at a time: O(M²·N·log N)."""

    def __init__(self, lags: list[int], samples: int, entries: int, device: torch.device) -> None:
        self.lags = lags
        self._size = fast_size(samples + lags[-1])
        self._samples, self._entries = samples, entries
        self._behind = torch.tensor(lags).to(device)
        self._ahead = -self._behind % self._size

    def prepare(self, x: Tensor) -> Tensor:
        return torch.fft.fft(x, self._size)

    def correlate(self, z: Tensor, prepared: Tensor) -> Tensor:
        right = conjugated(prepared)[:, None]
        parts = [
            torch.fft.ifft(left[:, :, None] * right).index_select(-1, self._ahead)
            for left in torch.fft.fft(z, self._size).split(self._rows(prepared), 1)
        ]
        return torch.cat(parts, 1).mT

    def spread(self, ahead: Tensor, behind: Tensor, prepared: Tensor) -> Tensor:
        spectrum, rows, parts = prepared[:, None], self._rows(prepared), []
        mirrored = behind.permute(0, 3, 1, 2).conj()
        for first, second in zip(ahead.mT.split(rows, 1), mirrored.split(rows, 1), strict=True):
            taps = first.new_zeros(*first.shape[:-1], self._size)
            taps.index_add_(-1, self._ahead, first).index_add_(-1, self._behind, second)
            parts.append((torch.fft.fft(taps) * spectrum).sum(2))
        return torch.fft.ifft(torch.cat(parts, 1))[..., : self._samples]

    def _rows(self, x: Tensor) -> int:
        return max(1, self._entries // (x.shape[0] * x.shape[1] * self._size))


def fast_size(least: int) -> int:
    """Return the next length with no prime factor above 5.

    `torch.compile` cannot call SciPy's.
    """
    size = least
    while 30 ** size.bit_length() % size:
        size += 1
    return size


def costs(lags: list[int], antennas: int, samples: int) -> tuple[float, float]:
    """Estimate the CPU nanoseconds of `ByShifts` and `BySpectra`, for each pair and sample."""
    return len(lags) * (0.17 + 2.5 / antennas), 9 * (1 + lags[-1] / samples)


def correlator(
    lags: list[int], antennas: int, samples: int, entries: int, device: torch.device
) -> ByShifts | BySpectra:
    by_shifts, by_spectra = costs(lags, antennas, samples)
    return ByShifts(lags) if by_shifts < by_spectra else BySpectra(lags, samples, entries, device)
