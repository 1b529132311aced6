"""Moving on the unit circle."""

import math

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values, is_traced

MODULUS_TOLERANCE = 1e-3  # within which a sample counts as lying on the circle


def power(z: Tensor) -> Tensor:
    """Return |z|², without the square root and smooth at 0."""
    real, imag = torch.view_as_real(z.resolve_conj()).unbind(-1)
    return torch.addcmul(real * real, imag, imag)


def rms(values: Tensor) -> Tensor:
    """Return each problem's root mean square over (M, N), as (B, 1, 1). It is never 0."""
    flat = (torch.view_as_real(values) if values.is_complex() else values).flatten(1)
    norm = torch.linalg.vector_norm(flat, dim=1) / math.sqrt(values.shape[1] * values.shape[2])
    return norm[:, None, None] + 1e-18


def conjugated(z: Tensor) -> Tensor:
    """Return conj(z) in memory, which a product reads faster than a lazy view.

    `conj_physical` would do the same, but `vmap` lacks it.
    """
    return z.conj().resolve_conj()


def phase(z: Tensor) -> Tensor:
    """Return exp(j·arg z), which is 1 where z is 0, with a finite gradient there."""
    return torch.where(z == 0, 1, z).sgn()


def on_circle(z: Tensor, tolerance: float) -> Tensor:
    """Project each sample whose modulus is further than `tolerance` from 1, and keep the others."""
    is_off = (power(z.detach()) - 1).abs() > 2 * tolerance
    is_known_on = z.is_cpu and not is_traced() and has_values(z) and not is_off.numpy().any()
    return z if is_known_on else torch.where(is_off, phase(z), z)


def is_off_circle(x: Tensor) -> Tensor:
    """Tell for each waveform of (…, M, N) whether any sample is clearly not of modulus 1."""
    return (power(x.detach()) - 1).abs().amax((-2, -1)) > 2 * MODULUS_TOLERANCE


def phasor(angle: Tensor) -> Tensor:
    return torch.complex(angle.cos(), angle.sin())


def phase_gradient(x: Tensor, gradient: Tensor) -> Tensor:
    """Return the derivative in the phases of a unimodular x, from a term's Euclidean gradient."""
    return 4 * (x.conj() * gradient).imag


def nearest_level(x: Tensor, levels: int) -> Tensor:
    """Return the index of the `levels`-th root of unity that is closest to each sample."""
    return (x.angle() * (levels / (2 * torch.pi))).round().long() % levels


def symbols(index: Tensor, levels: int, dtype: torch.dtype) -> Tensor:
    """Return exp(2πj·index/levels), with ±1 and ±j exact."""
    angle = torch.arange(levels, dtype=torch.float64, device=index.device) * (2 * torch.pi / levels)
    parts = torch.view_as_real(phasor(angle))
    return torch.view_as_complex(parts * (parts.abs() > 1e-12)).to(dtype)[index]


def quantize(x: Tensor, levels: int) -> Tensor:
    return symbols(nearest_level(x, levels), levels, x.dtype)
