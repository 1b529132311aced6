"""From the boxes around a scene's foci to the `Spots` that its terms work on."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from nfunroll.operators.subspace import padded
from nfunroll.problem.parts import Places, Spots
from nfunroll.scene.regions import mesh, spot_axes, spot_delays
from nfunroll.scene.scene import Scene, beams_of
from nfunroll.scene.skeleton import skeleton

# Points for each radian that the phases turn across a box, and the most in a box.
_DESCENDED, _CHECKED = (1.6, 400), (8, 3000)
_ERROR = 3e-4  # of the steering, since a descent finds and uses any more


def spots_of(scene: Scene) -> Spots:
    """Choose the nodes of each focus's box, and find the mix from them to two meshes over it."""
    count, boxes = len(scene.foci), []
    for focus in scene.foci:
        axes = [spot_axes(scene, focus.limits, *size) for size in (_DESCENDED, _CHECKED)]
        nodes, mix = skeleton(scene, np.vstack([focus.cell, *map(mesh, axes)]), _ERROR)
        boxes.append((nodes, mix, axes))
    each_nodes, mixes, each_axes = zip(*boxes, strict=True)
    owners = np.concatenate([[box] * len(nodes) for box, nodes in enumerate(each_nodes)])
    is_centre = np.diff(owners, prepend=-1) > 0
    order = np.argsort(~is_centre, kind="stable")
    on_all_nodes = torch.block_diag(*mixes)[:, order].split([len(mix) for mix in mixes])
    descended, meshes = [], []
    for focus, mix, axes in zip(scene.foci, on_all_nodes, each_axes, strict=True):
        _centre, *parts = mix.split([1, *(len(mesh(mesh_axes)) for mesh_axes in axes)])
        descended.append(mix[: 1 + len(parts[0])])
        delays = [spot_delays(scene, focus.limits, ranges) for *_, ranges in axes]
        by_range = [part.unflatten(0, (-1, len(axes[k][2]))) for k, part in enumerate(parts)]
        meshes.append(list(zip(delays, by_range, strict=True)))
    cells = np.concatenate(each_nodes)[order]
    return Spots(
        Places([scene.steering_to(cells)]),
        cells,
        one_hot(torch.as_tensor(owners[order]), count)[None],
        stacked(descended)[None],
        stacked(list(on_all_nodes))[None],
        Places([beams_of(scene)]),
        [meshes],
    )


def joined(each: list[Spots]) -> Spots:
    """Join the spots of single problems into those of a batch."""
    return Spots(
        Places(spots.nodes[0] for spots in each),
        each[0].cells,
        padded([spots.owners[0] for spots in each]),
        stacked([spots.points[0] for spots in each]),
        stacked([spots.checks[0] for spots in each]),
        Places(spots.aims[0] for spots in each),
        [spots.meshes[0] for spots in each],
    )


def stacked(mixes: list[Tensor]) -> Tensor:
    """Stack mixes (…, P, K). One with fewer points repeats some, and with fewer nodes has zeros."""
    points, nodes = (max(mix.shape[axis] for mix in mixes) for axis in (-2, -1))
    filled = [mix[..., torch.arange(points) * mix.shape[-2] // points, :] for mix in mixes]
    return torch.stack([pad(mix, (0, nodes - mix.shape[-1])) for mix in filled])
