"""Beams that are as wide as their spots: for a start, and for a target on a grid."""

import torch
from torch import Tensor

from nfunroll.scene.targets import Focus


def spreading_paths(
    foci: list[Focus], wavelength_m: float, positions: Tensor, cells: Tensor
) -> Tensor:
    """Return the paths (F, M) to add toward the foci at `cells`, so each beam fills its spot.

    A curved wavefront sends each part of the aperture to its own part of the spot. One that is
    narrower than the beam is left as it is.
    """
    sizes = positions.new_tensor([focus.extent[:2] for focus in foci]).deg2rad()
    spans = sizes * cells[:, :2].deg2rad().cos()  # in the sines of the two angles
    lowest, highest = positions[:, :2].aminmax(dim=0)
    apertures = (highest - lowest).clamp_min(wavelength_m)
    is_wider = spans > wavelength_m / apertures
    from_middle = positions[:, :2] - (lowest + highest) / 2
    return torch.where(is_wider, spans / (2 * apertures), 0) @ from_middle.square().T
