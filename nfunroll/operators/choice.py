"""The fastest form of each term for a problem. No choice depends on the batch.

Each form's module says how it works. None builds an MN × MN matrix.
"""

import math

import torch
from torch import Tensor

from nfunroll._support.memory import block_bytes, steering_room
from nfunroll._support.tracing import has_values, is_traced
from nfunroll.operators.beam import Beam
from nfunroll.operators.correlation import costs
from nfunroll.operators.gram_sidelobes import GramSidelobes, gram_cost
from nfunroll.operators.lifted_beam import LiftedBeam
from nfunroll.operators.mirrored_beam import MirroredBeam, mirror_images
from nfunroll.operators.sidelobes import Sidelobes
from nfunroll.scene.steering import DelaySteering, is_narrowband


def stored_steering(
    steering: Tensor | DelaySteering, memory_gb: float | None
) -> Tensor | DelaySteering:
    """Store wideband steering whole if it fits, with cells innermost, which is twice as fast."""
    if is_narrowband(steering) or torch.compiler.is_compiling():
        return steering
    size = math.prod(steering.shape) * steering.dtype.itemsize
    room = steering_room(steering.device, memory_gb)
    if isinstance(steering, DelaySteering):
        return steering.dense() if size <= room else steering
    can_be_copied = not steering.requires_grad and 2 * size <= room
    return steering.mT.contiguous().mT if can_be_copied else steering


def choose_beam(
    steering: Tensor | DelaySteering,
    target: Tensor,
    weights: Tensor | None,
    memory_gb: float | None,
    plain: bool,
) -> Beam:
    """Return the fastest form of the beam term for this steering.

    `plain` asks for the form that needs no preparation and passes gradients to every input.
    """
    cells, antennas = steering.shape[-2:]
    size = block_bytes(steering.device, memory_gb)
    if plain or not isinstance(steering, Tensor):
        return Beam(steering, target, weights, size)
    if is_narrowband(steering) and 3 * antennas**2 <= cells:
        return LiftedBeam(steering, target, weights, size)
    if is_narrowband(steering) or is_traced() or not has_values(steering):
        return Beam(steering, target, weights, size)
    if size < steering.nbytes < steering_room(steering.device, memory_gb) / 1.5:
        images = mirror_images(steering, weights)
        if (images != torch.arange(cells, device=images.device)).sum() >= max(64, 0.8 * cells):
            return MirroredBeam(steering, target, weights, size, images)
    return Beam(steering, target, weights, size)


def choose_sidelobes(
    weights: Tensor,
    antennas: int,
    lags: list[int],
    uniform: bool,
    memory_gb: float | None,
    beside_beam: bool,
    is_integrated: bool,
) -> Sidelobes:
    """Return the fastest form of the sidelobe term that is accurate enough for its use."""
    samples = len(weights)
    entries = block_bytes(weights.device, memory_gb) // (2 * weights.element_size())
    coarse = beside_beam and weights.dtype == torch.float32 and not uniform
    if coarse and gram_cost(antennas, samples) < min(costs(lags, antennas, samples)):
        return GramSidelobes(weights, antennas, lags, entries)
    return Sidelobes(weights, antennas, lags, uniform, entries, uniform and is_integrated)
