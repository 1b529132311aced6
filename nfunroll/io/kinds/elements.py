"""What a far field, or a table of gain against angle, means as an antenna's pattern."""

from functools import partial
from typing import Any

import numpy as np
import scipy
import torch

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.formats.far_fields import FarField
from nfunroll.io.kinds.patterns import levels_over_angle
from nfunroll.io.table import Meaning, Table
from nfunroll.scene.elements import ElementPattern
from nfunroll.scene.geometry import SPEED_OF_LIGHT
from nfunroll.scene.steering import directions_of

# From the (horizontal, vertical, boresight) of an array to the (x, y, z) of a file, row by row.
_FRAMES = {"z": np.eye(3), "x": np.eye(3)[[1, 2, 0]], "y": np.eye(3)[[2, 0, 1]]}
# Each polarisation as a mix of the horizontal and the vertical one, by Ludwig's third definition.
_POLARISATIONS = {"horizontal": (1, 0), "vertical": (0, 1), "rhcp": (1, 1j), "lhcp": (1, -1j)}
_DOMINANT = 0.9  # of the power in front, that one polarisation must have to need no choice
_FACING = 0.1  # of the peak's power, that boresight must have to need no word
_STEPS_DEG = (0.5, 2.0)  # the finest and the coarsest on which a pattern is kept
_ROUNDING_DEG = 1e-6
_SLICE_DEG = np.array([-1e-3, 1e-3])
_POINT_BYTES = 200  # of work, for each direction and frequency


def element(
    table: Table,
    unit: str | None = None,
    angles_deg: Any = None,
    angle_unit: str | None = None,
    cut: float | None = None,
    polarisation: str | None = None,
    boresight: str | None = None,
    frequency_hz: float | None = None,
    offset_m: Any = None,
) -> Meaning:
    """Return an antenna's pattern, from a far field or from a table of gain against angle.

    `offset_m` is the antenna's place in the file's model, for a file whose phases do not refer to
    the antenna itself. They then refer to the Position of a .ffs file, and else to the origin.
    """
    of_tables = {"unit": unit, "angles_deg": angles_deg, "angle_unit": angle_unit, "cut": cut}
    of_fields = {"polarisation": polarisation, "boresight": boresight}
    of_fields |= {"frequency_hz": frequency_hz, "offset_m": offset_m}  # type: ignore[dict-item]
    others, what = (of_fields, "a table") if table.far_field is None else (of_tables, "a far field")
    if unused := [name for name, value in others.items() if value is not None]:
        raise InputError(f"it is {what}, to which {unused[0]} does not apply. Leave that out.")
    if table.far_field is None:
        levels = levels_over_angle(table, unit, angles_deg, angle_unit, cut, is_element=True)
        return _of_cut(*levels)
    frequency_hz = check.optional(check.positive, "frequency_hz", frequency_hz)
    field = _at_frequency(table.far_field, frequency_hz)
    return _of_field(field, polarisation, boresight, offset_m)


def bytes_needed(field: FarField) -> int:
    """Estimate what it takes to turn a far field into a pattern."""
    return _POINT_BYTES * len(field.fields) * len(_axis_deg(_step_of(field))) ** 2


def _of_cut(levels: np.ndarray, top: float, angles: np.ndarray | None, notes: list[str]) -> Meaning:
    """Make a pattern of one cut, in which a direction has the level at its angle off boresight."""
    if angles is None or np.shape(angles) != levels.shape or levels.size < 2:
        raise InputError(
            "an element needs two or more angles, each with its level. Add angles_deg."
        )
    if levels.min() < 0 or not levels.any():
        raise InputError(
            "its levels must be powers, amplitudes or dB, and not all 0. Check its unit."
        )
    if angles.min() >= 0:  # one side stands for both
        angles, levels = np.r_[-angles, angles], np.r_[levels, levels]
    angles, once = np.unique(angles, return_index=True)
    curve = scipy.interpolate.PchipInterpolator(angles, np.sqrt(top * levels[once]))
    across, up, ahead = np.moveaxis(_directions(_STEPS_DEG[0]), -1, 0)
    off = np.degrees(np.arccos(ahead.clip(-1, 1)))
    right = (1 + across / np.hypot(across, up).clip(1e-12)) / 2  # the share of that side
    sides = [(share, sign * off) for share, sign in ((right, 1), (1 - right, -1))]
    values = sum(share * curve(at.clip(angles[0], angles[-1])) for share, at in sides)
    is_known = [(share < 1e-9) | (_beyond(at, angles) <= 2 * _ROUNDING_DEG) for share, at in sides]
    pattern = ElementPattern(np.asarray(values)[None], np.all(is_known, 0))
    return pattern, ["an element's pattern", *notes, "the same in every plane through boresight"]


def _at_frequency(field: FarField, hertz: float | None) -> FarField:
    if hertz is None:
        return field
    if not (is_it := np.isclose(field.frequencies_hz, hertz, rtol=1e-6)).any():
        listed = ", ".join(f"{each:g}" for each in field.frequencies_hz[:8]) or "none"
        raise InputError(
            f"frequency_hz={hertz:g} is not among its frequencies: {listed}. Name one."
        )
    return field._replace(fields=field.fields[is_it][:1], frequencies_hz=[hertz])


def _of_field(
    field: FarField, polarisation: str | None, boresight: str | None, offset_m: Any
) -> Meaning:
    frame = _FRAMES[check.choice("boresight", boresight or "z", _FRAMES)]
    if field.fields[0, ..., 0].size < 2 or any(0 in np.diff(a) for a in (field.thetas, field.phis)):
        raise InputError("it has no two different directions. Export it over θ, φ or both.")
    outward, vectors = _in_cartesian(field, frame, offset_m)
    centre = frame @ _phase_centre(outward, vectors[len(vectors) // 2])
    directions = _directions(_step_of(field))
    found, is_known = _interpolated(field, vectors, directions @ frame)
    found, powers = found @ frame.T, (np.abs(vectors) ** 2).sum(-1)
    middle = len(directions) // 2
    ahead = (np.abs(found[:, middle, middle]) ** 2).sum(-1).mean() * is_known[middle, middle]
    if ahead <= (0 if boresight else _FACING * powers.max((1, 2)).mean()):
        fix = "Check boresight." if boresight else "Say which axis it faces: boresight=x, y or z."
        raise InputError(f"it sends little or nothing along its {boresight or 'z'} axis. {fix}")
    parts = _ludwig(found, directions)
    mixes = {name: np.divide(mix, np.linalg.norm(mix)) for name, mix in _POLARISATIONS.items()}
    each = {name: parts @ mix for name, mix in mixes.items()}
    weights = is_known * directions[..., 2] ** 2
    total = (weights * (np.abs(parts) ** 2).sum(-1)).sum()
    shares = {name: (weights * np.abs(field) ** 2).sum() / total for name, field in each.items()}
    if polarisation is None and max(shares.values()) < _DOMINANT:
        listed = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        raise InputError(f"no polarisation dominates it ({listed}). Choose one with polarisation=.")
    name = check.choice("polarisation", polarisation or max(shares, key=shares.__getitem__), each)
    if shares[name] < 1e-12:
        raise InputError(f"it has no {name} polarisation. Choose another.")
    ends = field.frequencies_hz[:1] + field.frequencies_hz[-1:]
    hertz = " to ".join(dict.fromkeys(f"{end:g}" for end in ends))
    notes = [f"an element's far field on {len(field.thetas)} θ × {len(field.phis)} φ"]
    notes += [f"at {hertz} Hz"] * bool(hertz)
    notes.append(f"its {name} part, {shares[name]:.0%} of the power")
    notes.append(f"its phase centre {np.linalg.norm(centre):.2f} wavelengths from the antenna")
    return ElementPattern(each[name], is_known, field.frequencies_hz, name, centre.tolist()), notes


def _phase_centre(outward: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Fit the point, in wavelengths, whose paths turn the phase as it turns between neighbours."""
    steps, turns = [], []
    for first, second in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        products = (vectors[first] * vectors[second].conj()).sum(-1).ravel()
        steps.append((outward[first] - outward[second]).reshape(-1, 3) * np.abs(products)[:, None])
        turns.append(np.angle(products) / (2 * np.pi) * np.abs(products))
    return np.linalg.lstsq(np.concatenate(steps), np.concatenate(turns), 1e-6)[0]


def _in_cartesian(
    field: FarField, frame: np.ndarray, offset_m: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the directions (θ, φ, 3), and the field (frequencies, θ, φ, 3) about the antenna.

    The phase of its offset is taken out first, since that turns too fast to be interpolated.
    """
    theta, phi = np.meshgrid(np.radians(field.thetas), np.radians(field.phis), indexing="ij")
    off_axis = np.sin(theta)
    outward = np.stack([off_axis * np.cos(phi), off_axis * np.sin(phi), np.cos(theta)], -1)
    along_phi = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], -1)
    units = np.stack([np.cross(along_phi, outward), along_phi], -2)
    vectors = (field.fields[..., None] * units).sum(-2)
    if offset_m is None:
        return outward, vectors
    offset = check.real("offset_m", offset_m).double().numpy(force=True).ravel()
    if len(offset) != 3 or not field.frequencies_hz:
        raise InputError(
            "offset_m is (across, up, ahead), and needs a file that states frequencies."
        )
    paths_m = outward @ (offset @ frame - field.position_m)
    cycles = np.multiply.outer(field.frequencies_hz, paths_m) / SPEED_OF_LIGHT
    return outward, vectors * np.exp(-2j * np.pi * cycles)[..., None]


def _interpolated(
    field: FarField, vectors: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the field in those directions of the file's frame, and whether it reaches each."""
    # A single cut becomes a thin slice, which reaches only the directions that lie in it.
    thetas, phis = (a if len(a) > 1 else a + _SLICE_DEG for a in (field.thetas, field.phis))
    vectors = np.broadcast_to(vectors, (len(vectors), len(thetas), len(phis), 3))
    phis, vectors = _closed(field._replace(thetas=thetas, phis=phis), vectors)
    theta = np.degrees(np.arccos(directions[..., 2].clip(-1, 1)))
    phi = np.degrees(np.arctan2(directions[..., 1], directions[..., 0]))
    phi = np.where(np.sin(np.radians(theta)) < 1e-9, phis[0], phi)  # a pole has every φ
    # Some files run θ through the pole, and φ over half a turn.
    middle = (phis[0] + phis[-1]) / 2
    ways = ((theta, phi), (-theta, phi + 180), (360 - theta, phi + 180))
    both = np.array([(t, (p - middle + 180) % 360 - 180 + middle) for t, p in ways])
    gaps = _beyond(both[:, 0], thetas) + _beyond(both[:, 1], phis)
    theta, phi = np.take_along_axis(both, gaps.argmin(0)[None, None], 0)[0]
    orders = {"kx": min(3, len(thetas) - 1), "ky": min(3, len(phis) - 1)}
    at = theta.clip(thetas[0], thetas[-1]), phi.clip(phis[0], phis[-1])
    real_parts = np.moveaxis(np.ascontiguousarray(vectors).view(float), -1, 1)
    planes = real_parts.reshape(-1, len(thetas), len(phis))
    spline = partial(scipy.interpolate.RectBivariateSpline, thetas, phis, **orders)
    each = [spline(plane).ev(*at) for plane in planes]
    found = np.moveaxis(np.reshape(each, (len(vectors), 6, *theta.shape)), 1, -1)
    return np.ascontiguousarray(found).view(complex), gaps.min(0) <= 2 * _ROUNDING_DEG


def _closed(field: FarField, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeat the first cut where φ ends one step short of meeting it again.

    That is after a whole turn, or after half a turn if θ runs evenly through the pole.
    """
    phis, first = field.phis, vectors[:, :, :1]
    meetings = [(360, first)]
    if np.allclose(field.thetas, -field.thetas[::-1]):
        meetings.append((180, first[:, ::-1]))
    for turn, cut in meetings:
        if 0 < phis[0] + turn - phis[-1] <= np.diff(phis).max() + _ROUNDING_DEG:
            return np.r_[phis, phis[0] + turn], np.concatenate([vectors, cut], 2)
    return phis, vectors


def _ludwig(fields: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the parts (…, 2) along boresight's horizontal and vertical, carried to each side."""
    tilted = (directions + [0, 0, 1]) / (1 + directions[..., 2:])  # noqa: RUF005
    return fields[..., :2] - directions[..., :2] * (fields * tilted).sum(-1, keepdims=True)


def _step_of(field: FarField) -> float:
    files_step = np.ptp(field.thetas) / len(field.thetas)
    return float(np.clip(files_step / 3, 2 * _STEPS_DEG[0], _STEPS_DEG[1]))


def _axis_deg(step_deg: float) -> np.ndarray:
    return np.linspace(-90, 90, 2 * round(90 / step_deg) + 1)


def _directions(step_deg: float) -> np.ndarray:
    """Return the unit vectors (elevations, angles, 3) on which a pattern is kept."""
    axis = _axis_deg(step_deg)
    return directions_of(torch.as_tensor(np.stack(np.meshgrid(axis, axis), -1))).numpy()


def _beyond(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return np.abs(values - values.clip(axis[0], axis[-1]))
