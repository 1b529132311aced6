"""The lobes of a pattern that belong to no focus, such as grating lobes.

A focus's lobes lie where the wavefront has the focus's own curvature across the array: at the range
r·cos²θ/cos²θ_f. They are looked for there, over every direction that the array can steer to.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
import torch
from numpy.typing import ArrayLike

from nfunroll.scene.scene import Scene, can_steer
from nfunroll.scene.steering import directions_of
from nfunroll.scene.targets import Focus

Powers = Callable[[np.ndarray], np.ndarray]  # at cells (K, 3)
_POINTS_A_BEAM, _FEWEST_POINTS, _MOST_POINTS = 3, 31, 8000
_MOST_LOBES, _ZOOMS = 8, 2
_NEAREST = 0.2  # of the focus's range
_GRATING = 0.5  # of the focus's power
_ALL_CLEAR = 0.5  # wavelengths between neighbours, up to which there is no grating lobe


class Lobe(NamedTuple):
    power: float
    cell: np.ndarray


def lobes_beside(scene: Scene, foci: Sequence[Focus], powers: Powers) -> list[Lobe]:
    """Find the highest peaks, on the surfaces of those foci, that are in no focus's main lobe."""
    sizes = np.ptp(scene.positions_m.numpy(force=True)[:, :2], axis=0)
    widths = scene.band.wavelength_m / sizes.clip(1e-30)  # of a beam, in the directions' sines
    counts = _counts(widths, np.array([can_steer(scene, axis) for axis in (0, 1)]))
    place = partial(_cells, nearest_m=float(np.hypot(*sizes)))
    centres = np.array([focus.cell for focus in foci])
    sines = np.stack([_directions(counts, _sines(centre)) for centre in centres])
    found = _powers_at(sines, centres[:, None, None], place, powers)
    nearby = scipy.ndimage.maximum_filter(found, (1, 3, 3), mode="nearest")
    each = []
    for focus, candidates, heights, highest in zip(foci, sines, found, nearby, strict=True):
        in_a_beam = [_in_main_lobe(candidates, focus, other, sizes, widths) for other in scene.foci]
        is_lobe = (heights >= highest) & (heights > 0) & ~np.any(in_a_beam, 0)
        each.append(candidates[is_lobe][np.argsort(-heights[is_lobe])[:_MOST_LOBES]])
    peaks, centres = np.concatenate(each), centres.repeat(list(map(len, each)), 0)
    if not len(peaks):
        return []
    steps = np.meshgrid(*(np.arange(-2, 3) if count > 1 else [0] for count in counts))
    around = np.stack(steps, -1).reshape(-1, 2) * (2 / counts)
    for zoom in range(1, _ZOOMS + 1):
        nearby = peaks[:, None] + around / 4**zoom
        heights = _powers_at(nearby, centres[:, None], place, powers)
        peaks = nearby[np.arange(len(peaks)), heights.argmax(1)]
    return list(map(Lobe, heights.max(1).tolist(), place(peaks, centres)))


def grating_concerns(scene: Scene) -> Iterator[str]:
    """Warn of where the paths bring a focus's beam in phase a second time."""
    positions, antennas = scene.positions_m.numpy(force=True), scene.antennas
    if len(positions) < 2 or not scene.foci:
        return
    gaps = np.array([np.partition(np.linalg.norm(positions - p, axis=1), 1)[1] for p in positions])
    if gaps.max() <= _ALL_CLEAR * scene.band.wavelength_m * (1 + 1e-3):
        return
    for focus in scene.foci:
        lobes = lobes_beside(scene, [focus], partial(antennas.overlaps, focus.cell))
        cells = sorted(lobe.cell.tolist() for lobe in lobes if lobe.power > _GRATING)
        has_height = can_steer(scene, 1)
        places = [f"{a:.0f}°" + f" at elevation {e:.0f}°" * has_height for a, e, _ in cells]
        if places:
            yield (
                f"The antennas are {np.median(gaps) / scene.band.wavelength_m:.2g} wavelengths "
                f"apart, so the focus at {focus.angle_deg:g}° has grating lobes at "
                f"{', '.join(places)}, which only the elements' pattern can lower. "
                "peak_elsewhere_db says how high they are. Half a wavelength has none."
            )


def _counts(widths: np.ndarray, is_steered: np.ndarray) -> np.ndarray:
    """Count the directions to try across and up: a few for each beam, as far as is affordable."""
    wanted = np.where(is_steered, np.maximum(2 * _POINTS_A_BEAM / widths, _FEWEST_POINTS), 1.0)
    excess = max(wanted.prod() / _MOST_POINTS, 1) ** (1 / max(is_steered.sum(), 1))
    return np.where(is_steered, np.maximum(wanted / excess, 3), 1)


def _directions(counts: np.ndarray, focus_sines: np.ndarray) -> np.ndarray:
    """Return the sines (across, up, 2) to try. Along an axis with one, it is the focus's `own`."""
    pairs = zip(counts.astype(int), focus_sines, strict=True)
    axes = [np.linspace(-1, 1, count) if count > 1 else [sine] for count, sine in pairs]
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1)


def _sines(cells: ArrayLike) -> np.ndarray:
    """Return the parts (…, 2) across and up of the directions to cells (…, 3)."""
    return directions_of(torch.as_tensor(np.array(cells, float)))[..., :2].numpy()


def _ahead(sines: np.ndarray) -> np.ndarray:
    """Return cos² of the angle off boresight."""
    return (1 - (sines**2).sum(-1)).clip(1e-12)


def _cells(sines: np.ndarray, foci: np.ndarray, nearest_m: float) -> np.ndarray:
    """Return the point in each direction (K, 2) on its focus's surface, clear of the array."""
    angles = np.arctan2(sines[:, 0], np.sqrt(_ahead(sines)))
    shares = (_ahead(sines) / _ahead(_sines(foci))).clip(_NEAREST, 1 / _NEAREST)
    directions = np.degrees([angles, np.arcsin(sines[:, 1].clip(-1, 1))])
    ranges_m = np.maximum(foci[:, 2] * shares, np.minimum(foci[:, 2], nearest_m))
    return np.column_stack([*directions, ranges_m])


def _powers_at(
    sines: np.ndarray, foci: np.ndarray, place: Callable[..., np.ndarray], powers: Powers
) -> np.ndarray:
    """Return the power in each direction (…, 2), and 0 where its sines belong to no direction."""
    found, exists = np.zeros(sines.shape[:-1]), (sines**2).sum(-1) <= 1 + 1e-9
    found[exists] = powers(place(sines[exists], np.broadcast_to(foci, (*found.shape, 3))[exists]))
    return found


def _in_main_lobe(
    sines: np.ndarray, on: Focus, focus: Focus, sizes: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """Tell which directions, on the surface of the focus `on`, lie in the main lobe of `focus`.

    That is as wide as its spot, and wider still on another focus's surface.
    """
    first, other = (_ahead(_sines(each.cell)) / each.range_m for each in (focus, on))
    reach = widths + np.radians(focus.extent[:2]) / 2 + sizes / 2 * abs(first - other)
    return (np.abs(sines - _sines(focus.cell)) <= reach).all(-1)
