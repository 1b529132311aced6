"""The beam term 𝒫 = Σ w_k·(P − P̂)², a block of frequency bins at a time.

A block is small enough to stay in cache between the product that gives the field and the
product that carries the error back, so the steering is read from memory once for both.
"""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from nfunroll._support.tracing import is_traced
from nfunroll.scene.steering import DelaySteering, is_narrowband

_OUTER_TABLE = 2**22  # the most entries that a table of all a_k·a_kᴴ may have


class _Narrowband:
    """Steering (M, K) that all bins share, as one real product with planar output.

    Real and imaginary parts come out in separate rows, so the steps between the two products
    run on contiguous real numbers.
    """

    def __init__(self, steering: Tensor) -> None:
        self.steering = steering
        real, imag = steering.real, steering.imag
        rows = [torch.cat([real, imag], -1), torch.cat([-imag, real], -1)]
        self._matrix = torch.stack(rows, 1).flatten(0, 1)
        self._kept_outer: Tensor | None = None

    def field(self, y: Tensor) -> Tensor:
        return (torch.view_as_real(y).flatten(-2) @ self._matrix).unflatten(-1, (2, -1))

    def parts(self, field: Tensor) -> tuple[Tensor, ...]:
        return field.unbind(-2)

    def back(self, field: Tensor, error: Tensor) -> Tensor:
        """Return Σ_k conj(a_k)·error_k·field_k. This may overwrite the field."""
        error = error.unsqueeze(-2)
        weighted = field * error if error.requires_grad or is_traced() else field.mul_(error)
        gradient = weighted.flatten(-2) @ self._matrix.T
        return torch.view_as_complex(gradient.unflatten(-1, (-1, 2)))

    def gram(self, error: Tensor) -> Tensor:
        antennas, cells = self.steering.shape
        if cells * antennas**2 > _OUTER_TABLE:
            return _gram(self.steering, error)
        return torch.view_as_complex((error @ self._outer()).unflatten(-1, (antennas, antennas, 2)))

    def _outer(self) -> Tensor:
        """Return every a_k·a_kᴴ, as real rows."""
        if self._kept_outer is None and not is_traced():
            with torch.inference_mode(False):
                self._kept_outer = _outer_products(self.steering.T)
        return _outer_products(self.steering.T) if self._kept_outer is None else self._kept_outer


def _outer_products(rows: Tensor) -> Tensor:
    return torch.view_as_real(rows.conj()[:, :, None] * rows[:, None, :]).flatten(1)


@dataclass
class _Wideband:
    """Steering (bins, M, K), only ever read through transposed views."""

    steering: Tensor

    def field(self, y: Tensor) -> Tensor:
        return torch.bmm(y, self.steering)

    def parts(self, field: Tensor) -> tuple[Tensor, ...]:
        return field.real, field.imag

    def back(self, field: Tensor, error: Tensor) -> Tensor:
        return torch.bmm(field.conj() * error, self.steering.mT).conj()

    def gram(self, error: Tensor) -> Tensor:
        return _gram(self.steering, error)


def _gram(steering: Tensor, error: Tensor) -> Tensor:
    """Return Σ_k error_k·conj(a_k)·a_kᵀ as (bins, B, M, M).

    A CPU takes one bin of one problem at a time, which stays in its cache.
    """
    if not error.is_cpu:
        return _grams_at_once(steering, error)
    by_bin = zip(steering.expand(len(error), -1, -1), error, strict=True)
    grams = [(vectors.conj() * row) @ vectors.T for vectors, rows in by_bin for row in rows]
    return torch.stack(grams).unflatten(0, error.shape[:2])


def _grams_at_once(steering: Tensor, error: Tensor) -> Tensor:
    # The steering is conjugated only as a view, or autograd would keep a copy of it in each layer.
    weighted = (steering.unsqueeze(-3) * error.unsqueeze(2)).flatten(1, 2)
    return (weighted @ steering.mH).unflatten(1, (error.shape[1], -1)).mT


@dataclass
class Block:
    """The field of a batch in some bins. Everything here is (bins, B, …)."""

    bins: slice
    form: _Narrowband | _Wideband
    field: Tensor

    def power(self, offset: Tensor | None = None) -> Tensor:
        real, imag = self.form.parts(self.field)
        first = real.square() if offset is None else torch.addcmul(offset, real, real)
        return first.addcmul(imag, imag) if is_traced() else first.addcmul_(imag, imag)


class Beam:
    """The pattern that steering makes of a waveform, and its fit to a target.

    Args:
        steering: (K, M), (N, K, M), or delays from which each block is computed.
        target: P̂, as (N or 1, B or 1, K).
        weights: (K,), or None for all 1.
        block_bytes: how large a block may be.
    """

    def __init__(
        self,
        steering: Tensor | DelaySteering,
        target: Tensor,
        weights: Tensor | None,
        block_bytes: int,
    ) -> None:
        self.weights = weights
        self._offset = -target
        self._cell_count = steering.shape[-2]
        self._steering = steering.mT if isinstance(steering, Tensor) else steering
        self._entries = block_bytes // steering.dtype.itemsize
        self._shared = None
        if isinstance(steering, Tensor) and is_narrowband(steering):
            self._shared = _Narrowband(steering.mT)

    def repeated(self, times: int) -> Self:
        """Return a copy for a batch that holds this one's rows `times` over."""
        other = copy.copy(self)
        if self._offset.shape[1] > 1:
            other._offset = self._offset.repeat(1, times, 1)
        return other

    def aimed_at(self, target: Tensor) -> Self:
        """Return a copy with another target, which shares all that depends on the steering."""
        other = copy.copy(self)
        other._offset = -target
        return other

    def blocks(self, x: Tensor, for_grams: bool = False) -> Iterator[Block]:
        batch, antennas, samples = x.shape
        spectrum = torch.fft.fft(x).permute(2, 0, 1).contiguous()
        per_bin = self._cell_count * (4 * batch if self._shared else 2 * batch + antennas)
        if for_grams and not x.is_cpu:
            per_bin += self._cell_count * batch * antennas
        size = max(1, self._entries // per_bin)
        if isinstance(self._steering, Tensor) and self._shared is None:
            size += size % 2  # cores share a block by whole bins, and an odd one leaves some idle
        for start, form in zip(range(0, samples, size), self._forms(size), strict=False):
            bins = slice(start, start + size)
            yield Block(bins, form, form.field(spectrum if size >= samples else spectrum[bins]))

    def errors(
        self, x: Tensor, excess: Tensor | None = None, for_grams: bool = False
    ) -> Iterator[tuple[Block, Tensor, Tensor]]:
        """Yield each block, its error w·(P − (1 + excess)·P̂), and its share of 𝒫 by bin.

        `for_grams` stands for an excess of 1.
        """
        for block in self.blocks(x, for_grams):
            offset = self._offset if len(self._offset) == 1 else self._offset[block.bins]
            error = block.power(offset)
            if self.weights is None:
                squares = torch.linalg.vector_norm(error, dim=-1).square()
            else:
                squares = error.square() @ self.weights
            if for_grams or excess is not None:
                more = offset if excess is None else offset * excess.reshape(-1, 1)
                error = error + more if error.requires_grad or is_traced() else error.add_(more)
            yield block, error if self.weights is None else error * self.weights, squares

    def mismatch(self, x: Tensor) -> Tensor:
        return _total(*over_bins(((squares,) for _, _, squares in self.errors(x)), x))

    def evaluate(self, x: Tensor, excess: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return 𝒫 and its gradient. With `excess`, the gradient aims at (1 + excess)·P̂."""
        errors = self.errors(x, excess)
        squares, gradient = over_bins(((s, b.form.back(b.field, e)) for b, e, s in errors), x)
        return _total(squares), to_time(gradient.permute(1, 2, 0))

    def linearize(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return 𝒫, and the blocks (B, N, M, M) of the paper's Ĝ(x)/N, which hold P − 2P̂."""
        errors = self.errors(x, for_grams=True)
        squares, grams = over_bins(((s, b.form.gram(e)) for b, e, s in errors), x)
        return _total(squares), grams.transpose(0, 1)

    def pattern(self, x: Tensor) -> Tensor:
        """Return the power P in each bin and cell, as (B, N, K)."""
        return over_bins(((block.power(),) for block in self.blocks(x)), x)[0].transpose(0, 1)

    def mean_pattern(self, x: Tensor) -> Tensor:
        """Return the mean of P over the bins, as (B, K)."""
        return sum(block.power().sum(0) for block in self.blocks(x)) / x.shape[-1]  # type: ignore[return-value]

    def gradient_of(self, x: Tensor, error: Tensor) -> Tensor:
        """Return the gradient of 𝒫 if every bin had the weighted error (B, K)."""
        (gradient,) = over_bins(((b.form.back(b.field, error),) for b in self.blocks(x)), x)
        return to_time(gradient.permute(1, 2, 0))

    def _forms(self, size: int) -> Iterator[_Narrowband | _Wideband]:
        while self._shared:
            yield self._shared
        steering = self._steering
        blocks = steering.split(size) if isinstance(steering, Tensor) else steering.blocks(size)
        for block in blocks:  # Dynamo 2.14 cannot close a `map` that is yielded from
            yield _Wideband(block)


def to_time(spectrum: Tensor) -> Tensor:
    """Apply the adjoint of the unnormalised FFT."""
    return torch.fft.ifft(spectrum.contiguous(), norm="forward")


def over_bins(parts: Iterable[tuple[Tensor, ...]], x: Tensor) -> tuple[Tensor, ...]:
    """Join the results of the blocks along the bins of x.

    They are copied in as they come. Small tensors kept between the blocks' large ones would
    fragment the heap until it was as large as the whole steering.
    """
    samples, start = x.shape[-1], 0
    for pieces in parts:
        if len(pieces[0]) == samples:
            return pieces
        if start == 0:
            wholes = tuple(piece.new_empty(samples, *piece.shape[1:]) for piece in pieces)
        for whole, piece in zip(wholes, pieces, strict=True):
            whole[start : start + len(piece)] = piece
        start += len(pieces[0])
    return wholes


def _total(squares: Tensor) -> Tensor:
    """Sum over bins, in an order that does not depend on the batch."""
    return squares.T.contiguous().sum(-1)
