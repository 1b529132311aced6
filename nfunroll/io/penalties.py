"""A problem's added terms and reference, from its keys `link`, `quadratic` and `similar_to`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll._support.memory import CPU, require_memory
from nfunroll.errors import InputError, warn
from nfunroll.io.specs import names_file, read_spec
from nfunroll.problem.penalties import AnyPenalty, Link, Quadratic, with_draw
from nfunroll.scene.scene import Scene
from nfunroll.scene.targets import Focus

PENALTY_KEYS = ("link", "quadratic")
_QAM_LEVELS = np.array([-3, -1, 1, 3]) / math.sqrt(10)
_CONSTELLATIONS = {  # each has a mean power of 1
    "bpsk": np.array([1, -1]) + 0j,
    "qpsk": np.exp(0.5j * np.pi * (np.arange(4) + 0.5)),
    "8psk": np.exp(0.25j * np.pi * np.arange(8)),
    "16qam": (_QAM_LEVELS[:, None] + 1j * _QAM_LEVELS).ravel(),
}
_FELT_DELAY = 0.1  # samples across the array, from which a narrowband channel is noticeably wrong


class Transmitter(NamedTuple):
    antennas: int
    samples: int
    scene: Scene | None


def added_options(given: Mapping[str, Any], sender: Transmitter) -> dict[str, Any]:
    """Return the `penalties`, and any `similar_to`, that a problem's set keys describe."""
    builders = {"link": _link, "quadratic": _quadratic}
    build = {key: partial(builders[key], sender) for key in PENALTY_KEYS if key in given}
    penalties = [check.call(f"problem.{key}", build[key], given[key]) for key in build]
    reference = _reference(given["similar_to"], sender) if "similar_to" in given else None
    return {"penalties": penalties} | ({} if reference is None else {"similar_to": reference})


def _link(
    sender: Transmitter,
    /,
    users: int | list[dict[str, float]] | None = None,
    channel: Any = None,
    symbols: Any = "qpsk",
    weight: float = 1.0,
    noise: float | None = None,
    seed: int = 0,
    index: int | None = None,
) -> AnyPenalty:
    tensors: dict[str, Any] = {}
    if (users is None) == (channel is None):
        raise InputError(
            "problem.link needs either users, as a number for random channels or a list of "
            "{angle_deg, range_m}, or a file as its channel. Give one, and set the other to null."
        )
    if channel is not None:
        tensors["channel"] = _matrices(channel, [sender.antennas])
    elif isinstance(users, list):
        tensors["channel"] = _near_field_channel(users, sender.scene)
    count = (
        np.atleast_2d(tensors["channel"]).shape[-2] if tensors else check.whole("link.users", users)
    )
    require_memory("This link", 32 * count * max(sender[:2]), CPU, None, "Lower link.users.")
    constellation = None
    if names_file(symbols, tuple(_CONSTELLATIONS)):
        tensors["symbols"] = _matrices(symbols, [sender.samples])
    else:
        constellation = _CONSTELLATIONS[check.choice("link.symbols", symbols, _CONSTELLATIONS)]
    draw = partial(_random_link, count, sender[:2], "channel" not in tensors, constellation)
    tensors = _at_index("link", tensors, index) | draw((), _generator("link", seed))
    return with_draw(Link(**tensors, weight=weight, noise=noise), draw)


def _random_link(
    users: int,
    size: tuple[int, int],
    draws_channel: bool,
    constellation: np.ndarray | None,
    batch: tuple[int, ...],
    generator: torch.Generator,
) -> dict[str, Tensor]:
    """Draw a channel of CN(0, 1/M) entries, and symbols evenly from a constellation."""
    (antennas, samples), drawn = size, {}
    if draws_channel:
        drawn["channel"] = _gaussian((*batch, users, antennas), generator) / math.sqrt(antennas)
    if constellation is not None:
        picks = torch.randint(len(constellation), (*batch, users, samples), generator=generator)
        drawn["symbols"] = torch.as_tensor(constellation)[picks]
    return drawn


def _near_field_channel(users: list[dict[str, float]], scene: Scene | None) -> Tensor:
    """Return the steering to each user at the carrier, as (U, M)."""
    if scene is None:
        raise InputError(
            "link.users at an angle and a range need band.carrier_hz and a radar's scene."
        )
    places = [check.call("each of link.users", _user, user) for user in users]
    steering = scene.steering_to(places)
    if isinstance(steering, Tensor):
        return steering if steering.ndim == 2 else steering[0]
    paths = scene.antennas.paths(np.array([place.cell for place in places]))
    delay = float((paths.amax(1) - paths.amin(1)).max()) / (2 * scene.band.range_per_sample_m)
    if delay > _FELT_DELAY:
        warn(
            f"A link's channel is taken at the carrier, but a user's delays differ by {delay:.2g} "
            "samples across the array, so its true error is higher. Narrow the band or the array."
        )
    return steering.at(0)


def _user(angle_deg: float, range_m: float, elevation_deg: float = 0.0) -> Focus:
    return Focus(angle_deg, range_m, elevation_deg)


def _quadratic(
    sender: Transmitter,
    /,
    matrix: Any,
    vector: Any = None,
    maximize: bool = False,
    rank: int | None = None,
    weight: float = 1.0,
    seed: int = 0,
    index: int | None = None,
) -> AnyPenalty:
    antennas, sign = sender.antennas, -1 if check.flag("quadratic.maximize", maximize) else 1
    tensors = {} if vector is None else {"vector": sign * _matrices(vector, [sender.samples])}
    if names_file(matrix, ("random",)):
        if rank is not None:
            raise InputError("quadratic.rank is for matrix=random. Leave it out.")
        tensors["matrix"] = sign * _matrices(matrix, [antennas, antennas * sender.samples])
        return Quadratic(**_at_index("quadratic", tensors, index), weight=weight)
    check.choice("quadratic.matrix, unless it is a file,", matrix, ("random",))
    shape = antennas, check.whole("quadratic.rank", antennas if rank is None else rank)
    require_memory("This matrix", 64 * antennas * max(shape), CPU, None, "Lower antennas or rank.")
    draw = partial(_random_form, shape, sign)
    tensors = _at_index("quadratic", tensors, index) | draw((), _generator("quadratic", seed))
    return with_draw(Quadratic(**tensors, weight=weight), draw)


def _random_form(
    shape: tuple[int, int], sign: int, batch: tuple[int, ...], generator: torch.Generator
) -> dict[str, Tensor]:
    """Draw A·Aᴴ/M² for an M × rank matrix A of CN(0, 1) entries."""
    factor = _gaussian((*batch, *shape), generator)
    return {"matrix": factor @ factor.mH * (sign / shape[0] ** 2)}


def _reference(given: Any, sender: Transmitter) -> Any:
    """Read a waveform, or make orthogonal chirps: one sweep, shifted a bin for each antenna."""
    if names_file(given, ("chirps",)):
        return read_spec(given, "waveform", shape=sender[:2])
    check.choice("similar_to, unless it is a file,", given, ("chirps",))
    rows, times = np.arange(1, sender.antennas + 1)[:, None], np.arange(sender.samples)
    return np.exp(1j * np.pi * (2 * rows * times + times**2) / sender.samples)


def _matrices(spec: Any, widths: list[int]) -> np.ndarray:
    return read_spec(spec, "matrices", widths=widths)


def _at_index(key: str, tensors: dict[str, Any], index: int | None) -> dict[str, Any]:
    """Pick one problem from the sets that files hold."""
    if index is None:
        return tensors
    if not (sizes := [len(values) for values in tensors.values() if values.ndim == 3]):
        raise InputError(f"{key}.index picks from a file's set of matrices, and there is none.")
    check.number(f"{key}.index", check.whole(f"{key}.index", index, 0), 0, min(sizes) - 1)
    return {name: t[int(index)] if t.ndim == 3 else t for name, t in tensors.items()}


def _generator(key: str, seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(check.whole(f"{key}.seed", seed, 0) % 2**64)


def _gaussian(shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
    return torch.randn(shape, dtype=torch.complex128, generator=generator)
