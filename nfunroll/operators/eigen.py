"""Small Hermitian matrices: their top eigenvalue, a bound on it that never waits, and roots."""

from contextlib import suppress
from functools import partial

import numpy as np
import torch
from torch import Tensor

from nfunroll._support.tracing import has_values, is_exported, is_traced

_MOST_MATRICES = 2**14  # at once. CUDA is reported to refuse about twice as many
_SQUARINGS = 4  # between rescalings, which float32's range allows up to M = 4,096
_MORE, _LEAST_SHIFT = 1.001, 1e-15  # so that no shifted block is all zeros
_LIKELY_BLOCKS, _FEW_BLOCKS, _SMALL_BLOCK = 4, 32, 8


def top_of_each(matrices: Tensor) -> Tensor:
    """Return the largest eigenvalue of each Hermitian matrix (…, M, M).

    One that is not finite gives NaN, and spoils no other.
    """
    if is_exported():
        return _top_by_squaring(matrices)
    if matrices.is_cpu and has_values(matrices):
        with suppress(torch.linalg.LinAlgError):  # cheaper than looking first
            return torch.linalg.eigvalsh(matrices)[..., -1]
    finite = matrices.isfinite().all(-1).all(-1)
    flat = torch.where(finite[..., None, None], matrices, 0).reshape(-1, *matrices.shape[-2:])
    tops = torch.cat([torch.linalg.eigvalsh(part)[:, -1] for part in flat.split(_MOST_MATRICES)])
    return torch.where(finite, tops.view(finite.shape), torch.nan)


def ends_of_spectrum(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Return the lowest and the highest eigenvalue (B or 1,) of finite Hermitian (…, M, M)."""
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    if is_exported():
        return -_top_by_squaring(-flat), _top_by_squaring(flat)
    values = torch.cat([torch.linalg.eigvalsh(part) for part in flat.split(_MOST_MATRICES)])
    return values[:, 0], values[:, -1]


def _top_by_squaring(matrices: Tensor) -> Tensor:
    """Return the top eigenvalues to within rounding, from products alone, which any runtime has.

    A high power of a positive matrix projects on its top eigenvector.
    """
    norm = partial(torch.linalg.vector_norm, dim=(-2, -1), keepdim=True)
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    projector = matrices / (norm(matrices) + _LEAST_SHIFT) + _MORE * identity
    for _ in range(torch.finfo(matrices.dtype).bits // 3):
        projector = projector @ projector
        projector = projector @ projector
        projector = projector / norm(projector)
    return (projector.conj() * (matrices @ projector)).real.sum((-2, -1))


def inverse_roots(matrices: Tensor) -> Tensor:
    """Return A^(−1/2) of positive semidefinite (…, M, M), with 0 on the null space of A."""
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    roots = []
    for values, vectors in map(torch.linalg.eigh, flat.split(_MOST_MATRICES)):
        is_kept = values > values[:, -1:] * values.shape[-1] * torch.finfo(values.dtype).eps
        roots.append((vectors * values.rsqrt().where(is_kept, 0)[:, None]) @ vectors.mH)
    return torch.cat(roots).view(matrices.shape)


def bound_on_gram(grams: Tensor) -> Tensor:
    """Bound the eigenvalues of positive semidefinite matrices (B, M, M) from above.

    The bound is exact on a CPU, and elsewhere within 1%.
    """
    return top_of_each(grams) if grams.is_cpu else bound_by_squaring(grams, rounds=2).view(-1)


def bound_on_blocks(blocks: Tensor) -> Tensor:
    """Return an upper bound (B,) on the eigenvalues of all the Hermitian blocks (B, N, M, M)."""
    return _top_block_eigenvalue(blocks) if blocks.is_cpu else shifted_bound(blocks)


def shifted_bound(blocks: Tensor) -> Tensor:
    """Bound them by squaring. Autograd sees only the highest, and keeps no other's products."""
    if blocks.requires_grad and torch.is_grad_enabled():
        highest = _bound_on_each(blocks.detach()).argmax(1)
        blocks = blocks[torch.arange(len(blocks), device=blocks.device), highest][:, None]
    return _bound_on_each(blocks).amax(1)


def _bound_on_each(blocks: Tensor) -> Tensor:
    """Bound each block. It is made positive by adding its own norm, which is taken off again."""
    shift = torch.linalg.vector_norm(blocks, dim=(2, 3), keepdim=True) * _MORE + _LEAST_SHIFT
    identity = torch.eye(blocks.shape[-1], dtype=blocks.dtype, device=blocks.device)
    shifted = torch.addcmul(blocks, shift, identity).flatten(0, 1)
    return (bound_by_squaring(shifted, rounds=4).view(shift.shape) - shift)[..., 0, 0]


def bound_by_squaring(matrices: Tensor, rounds: int) -> Tensor:
    """Return ‖Aᵖ‖^(1/p) of positive semidefinite (B, M, M), with p = 16^rounds, as (B, 1, 1).

    The Frobenius norm makes it at least the top eigenvalue, and at most M^(1/2p) times that. It
    is products alone, so unlike `eigvalsh` it never makes the host wait.
    """
    size, rounding = matrices.shape[-1], 16 * torch.finfo(matrices.dtype).eps
    # A matrix of norm 1 has its top eigenvalue within 1/√M and 1. The lift centres that on 1.
    lift, power = size**0.25, 2**_SQUARINGS
    bound = norm = torch.linalg.vector_norm(matrices, dim=(1, 2), keepdim=True)
    for done in range(1, rounds + 1):
        matrices = matrices / norm
        matrices = torch.baddbmm(matrices, matrices, matrices, beta=0, alpha=lift**2)
        for _ in range(_SQUARINGS - 1):
            matrices = torch.bmm(matrices, matrices)
        norm = torch.linalg.vector_norm(matrices, dim=(1, 2), keepdim=True)
        bound = bound * norm ** (1 / power**done)
    lifted = lift ** sum(1 / power**done for done in range(rounds))
    return bound * ((1 + rounding) / lifted)


def _top_block_eigenvalue(blocks: Tensor) -> Tensor:
    """Return the top eigenvalue over all the blocks, and decompose only a few of them.

    A Cholesky factorisation, at a fraction of the cost of the eigenvalues, proves that a block
    stays below the best of a few likely ones. Only the blocks that fail it are decomposed.
    """
    batch, count, size, _ = blocks.shape
    is_tracked = blocks.requires_grad and torch.is_grad_enabled()
    if count < _FEW_BLOCKS or is_traced() or not has_values(blocks):
        return top_of_each(blocks).amax(-1)
    if size < _SMALL_BLOCK:
        return top_of_each(blocks).amax(-1) if is_tracked else _top_of_small_blocks(blocks)
    with torch.no_grad():
        squares = torch.view_as_real(blocks).square().sum((2, 3, 4))
        mean = blocks.diagonal(0, 2, 3).real.mean(-1)
        spread = (squares - size * mean.square()).clamp_min(0).sqrt()
        likely = (mean + spread).topk(_LIKELY_BLOCKS).indices
        tops = torch.full_like(mean, -torch.inf)
        rows = torch.arange(batch, device=blocks.device)
        found = top_of_each(blocks[rows[:, None], likely])
        margins = -blocks
        margins.diagonal(0, 2, 3).add_(found.amax(-1)[:, None, None])
        doubtful = (torch.linalg.cholesky_ex(margins).info > 0).scatter_(1, likely, False)
        tops[doubtful] = top_of_each(blocks[doubtful])
        top, winner = tops.scatter_(1, likely, found).max(-1)
    return top_of_each(blocks[rows, winner]) if is_tracked else top


def _top_of_small_blocks(blocks: Tensor) -> Tensor:
    """Return each problem's top eigenvalue, and decompose only the blocks that could hold it.

    This is done in NumPy, whose calls cost less.

    The eigenvalues' mean and spread put the top one under mean + spread·√(1 − 1/M).
    """
    matrices, size = np.ascontiguousarray(blocks.detach().numpy()), blocks.shape[-1]
    parts = matrices.view(matrices.real.dtype).reshape(*matrices.shape[:2], -1)
    parts = parts.astype(float, copy=False)
    mean = parts[..., :: 2 * size + 2].sum(-1) / size  # of the diagonal
    squares = np.einsum("bnk,bnk->bn", parts, parts)
    ceilings = mean + np.sqrt(np.abs(squares * (1 + 1e-12) - size * mean**2) * (1 - 1 / size))
    if not np.isfinite(ceilings).all():
        return top_of_each(blocks).amax(-1)
    rows = np.arange(len(matrices))[:, None]
    likely = np.argsort(-ceilings)[:, :_LIKELY_BLOCKS]
    tops = np.linalg.eigvalsh(matrices[rows, likely]).max((1, 2))
    ceilings[rows, likely] = -np.inf
    if (is_doubtful := ceilings > tops[:, None]).any():
        others = np.linalg.eigvalsh(matrices[is_doubtful])[:, -1]
        np.maximum.at(tops, is_doubtful.nonzero()[0], others)
    return torch.from_numpy(tops)
