"""Designs for what the radar sees, judged by the plain definitions, beside what is done by hand."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import nfunroll as nf
from experiments.reference.by_hand import steered_zadoff_chu
from experiments.reference.definitions import judged
from experiments.support.measuring import options, print_table
from nfunroll.starts import textbook

ByHand = Callable[[nf.Scene], np.ndarray | None]
_PULSE = {"match": "foci", "sidelobes_of": "foci", "lags": [[0, 16]]}
_THREE = {
    "array.antennas": 128,
    "band.samples": 512,
    "lags": [[0, 40]],
    "target.foci": [{"angle_deg": a, "range_m": r} for a, r in ((-25, 0.5), (5, 0.8), (30, 0.6))],
    "nulls": [{"angles_deg": [10, 20], "ranges_m": [3, 30]}],
    "require": {"sidelobes_db": -50, "null_db": -35},
}
_BINARY = {"max_speed_mps": None, "doppler": 0.03}
_FREE = _BINARY | {"phase_levels": None, "sidelobe_norm": "integrated"}
_STEERED: tuple[str, ByHand] = "steered Zadoff–Chu", steered_zadoff_chu
_DESIGNS: list[tuple[str, str, dict[str, Any], tuple[str, ByHand]]] = [
    ("`street`", "street", {}, _STEERED),
    ("128 × 512, three foci, a null over 10°; asked −50 and −35 dB", "street", _THREE, _STEERED),
    ("`thz` as a pulse, lags 0–16 at the foci", "thz", _PULSE, _STEERED),
    (
        "4 × 255, periodic, all lags, peak norm",
        "peak",
        {"band.samples": 255, "correlation": "periodic"},
        ("Kasami", lambda _: textbook.kasami(4, 255)),
    ),
    (
        "4 × 1,024, periodic, lags 0–32, ±0.03 cycles",
        "pmcw",
        _FREE,
        ("Zadoff–Chu, shifted", lambda _: _shifted()),
    ),
    (
        "the same, binary, peak norm",
        "pmcw",
        _BINARY,
        ("Gold of 1,023", lambda _: textbook.gold(4, 1023)),
    ),
]


def _shifted() -> np.ndarray:
    """One code at four shifts, each beyond the others' zones. At rest it has no sidelobe there."""
    code = textbook.zadoff_chu(1, 1024)
    assert code is not None
    return np.array([np.roll(code[0], 256 * antenna) for antenna in range(4)])


def _levels(problem: nf.Problem, x: np.ndarray) -> str:
    found = judged(problem, x)
    forms = {"sidelobes_db": "{:.1f} dB", "null_db": "null {:.1f} dB", "gain": "gain {:.2f}"}
    return ", ".join(form.format(found[key]) for key, form in forms.items() if key in found)


def designs(given: dict[str, Any]) -> Iterator[list[str]]:
    for label, name, changes, (other, make) in _DESIGNS[given["first"] :]:
        problem = nf.load_problem(name, changes, device=given["device"])
        result = nf.solve(problem, seed=given["seed"], iterations=given["cap"] or None)
        x = make(problem.scene) if problem.scene else None
        assert x is not None
        theirs = _levels(nf.load_problem(name, changes | {"band.samples": x.shape[1]}), x)
        ours = _levels(problem, result.waveform.numpy(force=True))
        yield [label, ours, f"{result.seconds:.0f}", f"{other}: {theirs}"]


def sector(given: dict[str, Any]) -> list[str]:
    band, grid = nf.Band(77e9, 1e9, 128), nf.Grid(nf.spaced(-90, 90, 181), [100])
    array = nf.Array(16, spacing_m=299_792_458 / band.carrier_hz / 2)
    target = nf.Sector((-20, 20), power=2.519865 * band.samples)
    scene = nf.Scene(array, band, grid, target, steering="far", wideband=False)
    problem = nf.Problem.from_scene(scene, gamma=1, match="band_mean", device=given["device"])
    result = nf.solve(problem, seed=given["seed"], iterations=given["cap"] or None)
    error, bound = (
        result.metrics[k] / (181 * band.samples**3) for k in ("mismatch", "mismatch_bound")
    )
    label = "a ±20° sector from 16 antennas, `band_mean`"
    return [
        label,
        f"mean squared error {error:.6f}",
        f"{result.seconds:.0f}",
        f"the bound: {bound:.6f}",
    ]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", seed=0, cap=0, first=0)
    print_table(
        ["design", "highest sidelobe", "seconds", "by hand"], [*designs(given), sector(given)]
    )


if __name__ == "__main__":
    main()
