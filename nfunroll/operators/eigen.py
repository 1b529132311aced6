"""The largest eigenvalue of a batch of Hermitian operators. `torch.lobpcg` is real only."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from nfunroll._tracing import has_values, is_mapped, is_recorded, is_traced
from nfunroll.errors import InputError

Product = Callable[[Tensor], Tensor]  # (B, count, size) to the same, vector by vector

_DENSE = 160  # up to this size a dense decomposition is faster than Lanczos
_BASIS = 190  # Lanczos vectors kept before a restart
_CHECK_EVERY = 10
_RESIDUAL = {torch.complex64: 1e-4, torch.complex128: 3e-8}
_RESTARTS = 20


def top_eigenvalue(product: Product, batch: int, size: int, like: Tensor) -> Tensor:
    """(B,), differentiable in whatever `product` depends on."""
    if size <= _DENSE:
        identity = torch.eye(size, dtype=like.dtype, device=like.device).expand(batch, -1, -1)
        return top_of_each(product(identity))
    return _by_lanczos(product, batch, size, like)


def top_of_each(matrices: Tensor) -> Tensor:
    """Of Hermitian (…, M, M). One that is not finite gives NaN, and spoils no other."""
    if has_values(matrices) and matrices.device.type == "cpu":
        with suppress(torch.linalg.LinAlgError):  # cheaper than looking first
            return torch.linalg.eigvalsh(matrices)[..., -1]
    finite = matrices.isfinite().all(-1).all(-1)
    top = torch.linalg.eigvalsh(torch.where(finite[..., None, None], matrices, 0))[..., -1]
    return torch.where(finite, top, torch.nan)


def _by_lanczos(product: Product, batch: int, size: int, like: Tensor) -> Tensor:
    if is_recorded() or is_mapped(product(like.new_ones(batch, 1, size)) if is_traced() else like):
        raise InputError(
            "loading=eig runs until λ has converged, which neither an exported graph nor vmap can "
            "follow. Use loading=bound."
        )
    # A fixed start makes the result repeatable and leaves the global generator alone.
    start = np.random.default_rng(0).standard_normal((size, 2)).view(complex).T
    vector = torch.as_tensor(start).to(like).expand(batch, 1, -1)
    with torch.no_grad():
        for _ in range(_RESTARTS):
            vector, converged = _lanczos(product, vector / vector.norm(dim=-1, keepdim=True))
            if converged:
                break
    # At an eigenvector the Rayleigh quotient has the eigenvalue's gradient.
    return (product(vector) @ vector.mH).real.flatten() / (vector @ vector.mH).real.flatten()


def top_block_eigenvalue(blocks: Tensor) -> Tensor:
    """The largest eigenvalue among the Hermitian blocks (B, N, M, M) of each problem: (B,).

    A Cholesky factorisation, at a fraction of the cost of the eigenvalues, proves that a block
    stays below the best of a few likely ones. Only the blocks that fail it are decomposed.
    """
    batch, count, size, _ = blocks.shape
    if size < 8 or count < 32 or is_traced() or not has_values(blocks):
        return top_of_each(blocks).amax(-1)
    with torch.no_grad():
        squares = torch.view_as_real(blocks).square().sum((2, 3, 4))
        mean = blocks.diagonal(0, 2, 3).real.mean(-1)
        likely = (mean + (squares - size * mean.square()).clamp_min(0).sqrt()).topk(4).indices
        tops = torch.full_like(mean, -torch.inf)
        rows = torch.arange(batch, device=blocks.device)
        found = top_of_each(blocks[rows[:, None], likely])
        margins = -blocks
        margins.diagonal(0, 2, 3).add_(found.amax(-1)[:, None, None])
        doubtful = (torch.linalg.cholesky_ex(margins).info > 0).scatter_(1, likely, False)
        tops[doubtful] = top_of_each(blocks[doubtful])
        top, winner = tops.scatter_(1, likely, found).max(-1)
    return top_of_each(blocks[rows, winner]) if _is_tracked(blocks) else top


def _is_tracked(tensor: Tensor) -> bool:
    return tensor.requires_grad and torch.is_grad_enabled()


def _lanczos(product: Product, vector: Tensor) -> tuple[Tensor, bool]:
    """The top Ritz vector (B, 1, size), and whether it has converged in every problem."""
    batch, _, size = vector.shape
    steps, tiny = min(_BASIS, size), torch.finfo(vector.dtype).tiny
    basis = vector.new_empty(batch, steps, size)
    diagonal, beside = [], []
    for count in range(1, steps + 1):
        basis[:, count - 1 : count] = vector
        known, vector = basis[:, :count], product(vector)
        for sweep in range(2):  # the second sweep removes what rounding left of the first
            overlap = torch.bmm(vector.conj_physical(), known.mT).conj_physical()
            vector = torch.baddbmm(vector, overlap, known, alpha=-1)
            if sweep == 0:
                diagonal.append(overlap[:, :, -1].real)
        norm = torch.linalg.vector_norm(torch.view_as_real(vector), dim=(2, 3))
        beside.append(norm)
        vector = vector / norm.clamp_min(tiny)[..., None]
        if (count % _CHECK_EVERY == 0 and count > _CHECK_EVERY) or count == steps:
            below = torch.cat(beside, 1)[:, :-1].diag_embed(-1)
            lower = (torch.cat(diagonal, 1).diag_embed() + below).nan_to_num(0, 0, 0)
            values, ritz = torch.linalg.eigh(lower)
            residual = norm[:, 0] * ritz[:, -1, -1].abs()
            # The eigenvalue's error is the residual's square over the gap to the next one.
            small = ~(residual > _RESIDUAL[basis.dtype] * values.abs().amax(-1))  # or NaN
            if converged := not has_values(small) or bool(small.all()):
                break
    return ritz[:, None, :, -1].to(basis.dtype) @ known, converged
