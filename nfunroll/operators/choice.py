"""The fastest form of each term for a problem. No choice depends on the batch."""

import torch
from torch import Tensor

from nfunroll._checks import has_values
from nfunroll._memory import block_bytes, steering_room
from nfunroll.operators.beam import Beam
from nfunroll.operators.correlation import costs
from nfunroll.operators.gram_sidelobes import GramSidelobes, gram_cost
from nfunroll.operators.lifted_beam import LiftedBeam
from nfunroll.operators.mirrored_beam import MirroredBeam, mirror_images
from nfunroll.operators.sidelobes import Sidelobes
from nfunroll.scene.steering import DelaySteering


def choose_beam(
    steering: Tensor | DelaySteering,
    target: Tensor,
    weights: Tensor | None,
    memory_gb: float | None,
    plain: bool,
) -> Beam:
    """`plain` asks for the form that needs no preparation and passes gradients to every input."""
    cells, antennas = steering.shape[-2:]
    size, room = block_bytes(steering.device, memory_gb), steering_room(steering.device, memory_gb)
    if plain or not isinstance(steering, Tensor):
        return Beam(steering, target, weights, size)
    if steering.ndim == 2 and 3 * antennas**2 <= cells:
        return LiftedBeam(steering, target, weights, size)
    if steering.ndim == 3 and has_values(steering) and size < steering.nbytes < room / 1.5:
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
) -> Sidelobes:
    samples = len(weights)
    entries = block_bytes(weights.device, memory_gb) // (2 * weights.element_size())
    coarse = beside_beam and weights.dtype == torch.float32 and not uniform
    if coarse and gram_cost(antennas, samples) < min(costs(lags, antennas, samples)):
        return GramSidelobes(weights, antennas, lags, entries)
    return Sidelobes(weights, antennas, lags, uniform, entries)
