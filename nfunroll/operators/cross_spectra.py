"""Every pair's correlation through FFTs of length 2N, as the classic methods for codes use it."""

import torch
from torch import Tensor


def spectra(x: Tensor) -> Tensor:
    """Return the spectra (B, 2N, M) of waveforms (B, M, N), padded with N zeros."""
    return torch.fft.fft(x, 2 * x.shape[-1]).mT


def samples(y: Tensor) -> Tensor:
    """Undo `spectra`, and cut the result to N samples."""
    return torch.fft.ifft(y.mT)[..., : y.shape[1] // 2]


def on_both_sides(weights: Tensor) -> Tensor:
    """Lay the weights (N,) of lags 0…N−1 out in an FFT's order, for either sign: (2N, 1, 1)."""
    return torch.cat([weights, weights.new_zeros(1), weights[1:].flip(0)])[:, None, None]


def correlations(y: Tensor) -> Tensor:
    """Return r_ij(l) = Σ x_i(n + l)·conj x_j(n) as (B, 2N, M, M), from the `spectra` y."""
    return torch.fft.ifft(y[..., :, None] * y[..., None, :].conj(), dim=1)
