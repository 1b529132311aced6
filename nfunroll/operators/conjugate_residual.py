"""The conjugate residual method, for symmetric matrices that are known only by their products."""

from collections.abc import Callable

import torch
from torch import Tensor

from nfunroll._support.tracing import has_values

_CHECK_EVERY = 10


def conjugate_residual(
    product: Callable[[Tensor], Tensor], b: Tensor, iterations: int, tolerance: float
) -> tuple[Tensor, Tensor]:
    """Solve H·v = b for each row of b, (B, M, N). Return v, and ‖b − H·v‖/‖b‖ as (B,).

    Unlike conjugate gradients, it never lets the residual grow, even where H is singular or not
    quite positive. A row stops once its residual, or H times that, has fallen by `tolerance`.
    """
    size = _dot(b, b).sqrt().clamp_min(torch.finfo(b.dtype).tiny)
    residual = direction = b / size
    bent = bent_direction = product(residual)
    v, curvature, first_bent = torch.zeros_like(b), _dot(residual, bent), _dot(bent, bent)
    for count in range(iterations):
        goes_on = _dot(residual, residual) > tolerance**2
        goes_on &= _dot(bent, bent) > tolerance**2 * first_bent * _dot(residual, residual)
        if count % _CHECK_EVERY == 0 and not (has_values(b) and goes_on.any()):
            break
        step = (curvature / _dot(bent_direction, bent_direction)).nan_to_num(0, 0, 0) * goes_on
        v, residual = v + step * direction, residual - step * bent_direction
        bent, before = product(residual), curvature
        curvature = _dot(residual, bent)
        kept = (curvature / before).nan_to_num(0, 0, 0) * goes_on
        direction, bent_direction = residual + kept * direction, bent + kept * bent_direction
    return v * size, _dot(residual, residual).sqrt().flatten()


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum((1, 2), keepdim=True)
