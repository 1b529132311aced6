"""The top eigenvalue of the paper's bordered matrix. `torch.lobpcg` is real only.

Vectors are unitary spectra (N, M), in which Ĝ's blocks apply as they stand, with one more row for
the border. A step is nine calls on views that are made ahead, and the host looks only now and then.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor
from torch.nn.functional import pad

from nfunroll._support.tracing import has_values
from nfunroll.operators.phases import power

_RESIDUAL = {torch.complex64: 1e-4, torch.complex128: 3e-8}
_STEPS_ON_CPU, _STEPS_ELSEWHERE = (20, 6), (40, 60)  # before the first look, and before the second
_GROWTH = 1.5  # of the steps between later looks
_MOST_STEPS = 1500
_FIXED_START = 0.7548776662466927  # an irrational rate, for a chirp that favours no direction
_FIXED_SHARE = 0.05  # of that chirp in a warm start, so that every eigenvector has a part in it
_QUICK_STEPS = 26  # within which a cold start is cheap
_STEPS_FOR_A_START = 100  # after which the vector is good enough for one, and no more are kept
_MOST_IN_A_BIN = 0.4  # of the energy of a vector that may serve as a start


class WarmStart:
    """The eigenvector of the last iteration's matrix, from which the next search starts.

    Such a start can overlook an eigenvalue that has just risen past the old top, where the two
    hardly interact. That is so where each lives in its own bin, and where the rest of the spectrum
    is so far below that the search ends at once. In both cases the next start is cold.
    """

    def __init__(self) -> None:
        self.vectors: Tensor | None = None  # (B, N + 1, M), of norm 1, or 0 for a cold start
        self._fixed: Tensor | None = None

    def start(self, border: Tensor) -> Tensor:
        if self._fixed is None:
            self._fixed = _fixed_start(border)
        if self.vectors is None:
            return self._fixed
        start = self.vectors.add(self._fixed, alpha=_FIXED_SHARE)
        return start / torch.linalg.vector_norm(start, dim=(1, 2), keepdim=True)

    def pays(self, steps: Sequence[int]) -> bool:
        return self.vectors is not None or max(steps) > _QUICK_STEPS

    def keep(self, vectors: Tensor, steps: Sequence[int]) -> None:
        by_bin = power(vectors).sum(-1)
        energy = by_bin.sum(-1)
        is_worth_it = _uploaded(steps, by_bin) > _QUICK_STEPS
        if self.vectors is not None:
            is_worth_it |= self.vectors.flatten(1).any(-1)
        is_worth_it &= by_bin.amax(-1) < _MOST_IN_A_BIN * energy
        self.vectors = vectors * energy.rsqrt().where(is_worth_it, 0)[:, None, None]
        if vectors.is_cpu and not is_worth_it.any():  # which a device could not be asked for free
            self.vectors = None


def _fixed_start(border: Tensor) -> Tensor:
    """Return the chirp from which a cold search starts: (1, N + 1, M)."""
    _, samples, antennas = border.shape
    index = torch.arange((samples + 1) * antennas, dtype=torch.float64, device=border.device)
    chirp = torch.exp(index.square() * (2j * torch.pi * _FIXED_START)) / len(index) ** 0.5
    return chirp.to(border.dtype).view(1, samples + 1, antennas)


class Bordered(NamedTuple):
    """[[R, border], [borderᴴ, corner]], where R is the sum of the parts that are given."""

    within_bins: Tensor | None  # (B, N, M, M)
    across_bins: Tensor | Callable[[Tensor], Tensor] | None  # (B, N, N), or its product
    border: Tensor  # (B, N, M)
    corner: Tensor  # (B,)
    whole: Tensor | None = None  # (B or 1, NM, NM)


def dense(matrix: Bordered) -> Tensor:
    """Form a small bordered matrix in full, as (B, NM + 1, NM + 1)."""
    within, across, border, corner, whole = matrix
    batch, samples, antennas = border.shape
    by_bin = torch.eye(samples, dtype=border.dtype, device=border.device)
    by_antenna = torch.eye(antennas, dtype=border.dtype, device=border.device)
    body = border.new_zeros(batch, samples, antennas, samples, antennas)
    if within is not None:
        body = body + within[:, :, :, None] * by_bin[:, None, :, None]
    if isinstance(across, Tensor):
        body = body + across[:, :, None, :, None] * by_antenna[:, None]
    column = border.reshape(batch, -1, 1)
    last = torch.cat([column.mH, corner.to(border.dtype).view(-1, 1, 1)], -1)
    body = body.flatten(3).flatten(1, 2)
    return torch.cat([torch.cat([body if whole is None else body + whole, column], -1), last], 1)


@torch.no_grad()
def top_eigenpair(
    matrix: Bordered, with_vector: bool, warm: WarmStart | None = None
) -> tuple[Tensor, Tensor | None]:
    """Return the top eigenvalue (B,), and if wanted its vector (B, N + 1, M), bordered at N.

    The vectors are not made orthogonal again. They lose that only toward eigenvalues that have
    converged, and that leaves the top one right.
    """
    border, kept, vector = matrix.border, [], None
    found = [_RitzPair(np.nan, np.empty(0), converged=False)] * len(border)
    walk = _Walk(matrix, warm)
    diagonal, beside = list[np.ndarray](), list[np.ndarray]()
    for steps in _stretches(border.is_cpu):
        vectors, numbers = walk.advance(steps)
        kept += [vectors] * (with_vector or (warm is not None and vector is None))
        if not has_values(numbers):
            return numbers[0, 0].flatten(), vectors[0]
        on_host = numbers.flatten(2).cpu().double().numpy()
        diagonal, beside = [*diagonal, *on_host[0]], [*beside, *on_host[1]]
        each = zip(found, np.transpose(diagonal), np.transpose(beside), strict=True)
        # A problem keeps its first converged pair, so that it does not depend on its batch.
        found = [
            pair if pair.converged else _top_ritz_pair(alphas, betas, _RESIDUAL[border.dtype])
            for pair, alphas, betas in each
        ]
        if all(pair.converged for pair in found):
            break
        if kept and not with_vector and len(diagonal) >= _STEPS_FOR_A_START:
            vector, kept = _mixed(kept, [pair.mix for pair in found]), []
    values = _uploaded([pair.value for pair in found], border.real)
    taken = [len(pair.mix) for pair in found]
    if not (with_vector or (warm and warm.pays(taken))):
        return values, None
    vector = _mixed(kept, [pair.mix for pair in found]) if vector is None else vector
    if warm:
        warm.keep(vector, taken)
    return values, vector


def _uploaded(values: Sequence[float] | np.ndarray, like: Tensor) -> Tensor:
    """Copy the host's numbers to the device of `like`, and do not wait for it."""
    return torch.tensor(values, dtype=like.dtype, device="cpu").to(like.device, non_blocking=True)


def _mixed(stretches: list[Tensor], mixes: list[np.ndarray]) -> Tensor:
    """Return each problem's mix of the Lanczos vectors."""
    lengths = [len(vectors) for vectors in stretches]
    weights = np.zeros((len(mixes), 1, sum(lengths)))
    for row, mix in zip(weights, mixes, strict=True):
        row[0, : len(mix)] = np.nan_to_num(mix)
    shares = _uploaded(weights, stretches[0].real).split(lengths, -1)
    rows = (torch.view_as_real(vectors).nan_to_num_(0, 0, 0).flatten(2) for vectors in stretches)
    pairs = zip(shares, rows, strict=True)
    total = torch.stack([share @ block.transpose(0, 1) for share, block in pairs])
    return torch.view_as_complex(total.sum(0).view(*stretches[0].shape[1:], 2))


class _Walk:
    """The three-term recurrence, some steps at a time."""

    def __init__(self, matrix: Bordered, warm: WarmStart | None) -> None:
        within, across, border, corner, self._whole = matrix
        batch, samples, antennas = border.shape
        self._shape = batch, samples + 1, antennas
        self._within = None if within is None else pad(within.mT, (0, 0, 0, 0, 0, 1)).flatten(0, 1)
        self._across = pad(across, (0, 1, 0, 1)) if isinstance(across, Tensor) else across
        # The border and the corner are a term of rank 2: (v·into)·out.
        column = pad(border, (0, 0, 0, 1)).flatten(1)
        unit = pad(border.new_ones(batch, 1), (samples * antennas, antennas - 1))
        self._into = torch.stack([column.conj_physical(), unit], -1)
        self._out = torch.stack([unit, column.addcmul(corner[:, None], unit)], 1)
        start = _fixed_start(border) if warm is None else warm.start(border)
        self._last_two = pad(start[None], (0, 0, 0, 0, 0, 0, 1, 0))
        self._last_norm = border.real.new_zeros(1)

    def advance(self, steps: int) -> tuple[Tensor, Tensor]:
        """Take so many steps. Return their vectors (steps, B, N + 1, M), and their α and β."""
        batch, _, antennas = self._shape
        vectors = self._last_two.new_zeros(steps + 2, *self._shape)
        vectors[:2] = self._last_two
        numbers = self._last_norm.new_empty(2, steps, batch, 1, 1)
        alphas, betas = numbers[0].unbind(), (self._last_norm, *numbers[1].unbind())
        whole, flat = vectors.unbind(), vectors.view(steps + 2, batch, 1, -1).unbind()
        by_bin = vectors.view(steps + 2, -1, 1, antennas).unbind()
        parts = torch.view_as_real(vectors).view(steps + 2, batch, 1, -1)
        rows, columns = parts.unbind(), parts.mT.unbind()
        for step in range(steps):
            before, now, new = step, step + 1, step + 2
            if self._within is not None:
                torch.bmm(by_bin[now], self._within, out=by_bin[new])
            if isinstance(self._across, Tensor):
                whole[new].baddbmm_(self._across, whole[now])
            elif self._across is not None:
                whole[new][:, :-1] += self._across(whole[now][:, :-1])
            if self._whole is not None:
                flat[new][..., :-antennas] += flat[now][..., :-antennas] @ self._whole.mT
            flat[new].baddbmm_(torch.bmm(flat[now], self._into), self._out)
            rows[new].addcmul_(betas[step], rows[before], value=-1)
            torch.bmm(rows[new], columns[now], out=alphas[step])
            rows[new].addcmul_(alphas[step], rows[now], value=-1)
            torch.linalg.vector_norm(rows[new], dim=2, keepdim=True, out=betas[now])
            rows[new].div_(betas[now])
        self._last_two, self._last_norm = vectors[-2:], betas[-1]
        return vectors[1:-1], numbers


class _RitzPair(NamedTuple):
    value: float
    mix: np.ndarray  # of the vectors
    converged: bool


def _top_ritz_pair(diagonal: np.ndarray, beside: np.ndarray, tolerance: float) -> _RitzPair:
    if not np.isfinite(diagonal[0]):
        return _RitzPair(np.nan, np.full(1, np.nan), True)
    sizes = np.fmax.accumulate(np.abs(diagonal) + beside)
    ended = np.flatnonzero(~(beside > tolerance * sizes))  # the vectors so far span all there is
    count = ended[0] + 1 if len(ended) else len(diagonal)
    top = (count - 1, count - 1)
    tridiagonal = diagonal[:count], beside[: count - 1]
    values, mixes = scipy.linalg.eigh_tridiagonal(*tridiagonal, False, "i", top, False)
    # The eigenvalue's error is the residual's square over the gap to the next one.
    residual = beside[count - 1] * abs(mixes[-1, 0])
    return _RitzPair(values[0], mixes[:, 0], not residual > tolerance * sizes[count - 1])


def _stretches(on_cpu: bool) -> Iterator[int]:
    first, later = _STEPS_ON_CPU if on_cpu else _STEPS_ELSEWHERE
    yield first
    while first < _MOST_STEPS:
        yield later
        first, later = first + later, min(int(_GROWTH * later), 150)
