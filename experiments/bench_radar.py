"""How good? Default designs, judged by the plain definitions, beside the best that we know."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

import nfunroll as nf
from experiments.reference import definitions
from experiments.reference.by_hand import steered_zadoff_chu
from experiments.saturated import plain_twin
from experiments.support.measuring import UNSEEN, in_db, options
from experiments.support.results import publish
from nfunroll.io.config import problem_config
from nfunroll.starts import textbook

ByHand = Callable[[nf.Scene], np.ndarray | None]
_PULSE = {"match": "foci", "sidelobes_of": "foci", "lags": [[0, 16]]}
_IDEAL: dict[str, Any] = {"tolerances": None, "nulls": None}
_ONE_SPOT = _IDEAL | {"target.foci": problem_config("crossing")["target"]["foci"][1:]}
_WIDE = _IDEAL | {"array.antennas": 64, "band.samples": 256, "lags": [[2, 25]]}
_WIDE |= {"target.foci": [{"angle_deg": 0, "range_m": 1, "width_deg": 12, "depth_m": 0.4}]}
_RECORDS = {64: 4, 100: 5, 128: 6, 256: 10}  # PslRK; Dimitrov, 2021; Brest and Bošković, 2021
_ARRAYS, _IN_A_SPOT, _IN_A_NULL = 200, (21, 7), 200  # along an axis: ideal, and with errors
_BINARY = {"max_speed_mps": None, "doppler": 0.03}
_FREE = _BINARY | {"phase_levels": None, "sidelobe_norm": "integrated"}
_STEERED: tuple[str, ByHand] = "steered Zadoff–Chu", steered_zadoff_chu


_MORE = {"require.sidelobes_db": -55, "require.out_of_band_db": -40}


def _plain(scene: nf.Scene) -> np.ndarray:
    """The default design for the same radar at its bandwidth, as a converter interpolates it."""
    x = nf.solve(plain_twin(nf.load_problem("saturated"))).waveform.numpy()
    return scipy.signal.resample(x, scene.band.samples, axis=1)


_PLAIN: tuple[str, ByHand] = "a plain design", _plain


def _asked(level_db: float, chains: int | None = None, levels: int | None = None) -> dict[str, Any]:
    return {"require": {"sidelobes_db": level_db}, "chains": chains, "shifter_levels": levels}


_DESIGNS: list[tuple[str, str, dict[str, Any], tuple[str, ByHand]]] = [
    ("`crossing`, on 95% of arrays", "crossing", {}, _STEERED),
    ("its far spot; 4 chains, 16 levels", "crossing", _ONE_SPOT | _asked(-55, 4, 16), _STEERED),
    ("its two spots; 16 chains, 64 levels", "crossing", _IDEAL | _asked(-48, 16, 64), _STEERED),
    ("64 × 256, a spot 12° wide", "crossing", _WIDE | _asked(-55), _STEERED),
    ("`street`", "street", {}, _STEERED),
    ("`saturated`, behind a limiter", "saturated", {}, _PLAIN),
    ("the same, asked for more", "saturated", _MORE, _PLAIN),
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


def judged(problem: nf.Problem, x: np.ndarray) -> dict[str, str]:
    """Under tolerances it is on arrays of its own drawing, which the design has never met."""
    scene, errors = problem.scene, None
    assert scene is not None
    if scene.band.sample_rate_hz:
        found = definitions.behind_a_limiter(problem, x)
    elif not scene.has_spots:
        found = definitions.judged(problem, x)
    else:
        if problem.tolerances:
            errors = definitions.drawn_errors(problem.tolerances, (_ARRAYS, len(x)), UNSEEN)
        each = definitions.in_spots(problem, x, _IN_A_SPOT[errors is not None], errors)
        if errors is not None:
            each["null_db"] = definitions.null_depths(scene, x, errors, _IN_A_NULL)
        found = {key: np.percentile(own, 5 if key == "gain" else 95) for key, own in each.items()}
    texts = {"gain": "{:.2f}".format, "envelope_db": "{:.2f} dB".format}
    return {key: texts.get(key, in_db)(own) for key, own in found.items()}


def _told(found: dict[str, str]) -> str:
    names = {"sidelobes_db": "", "null_db": "null ", "out_of_band_db": "outside the band "}
    names |= {"envelope_db": "envelope ±", "gain": "gain "}
    return ", ".join(name + found[key] for key, name in names.items() if key in found)


def designs(given: dict[str, Any], figures: dict[str, str]) -> Iterator[list[str]]:
    for label, name, changes, (other, make) in _DESIGNS[given["first"] :]:
        started = time.perf_counter()
        problem = nf.load_problem(name, changes, device=given["device"])
        result = nf.solve(problem, seed=given["seed"], iterations=given["cap"] or None)
        seconds = f"{time.perf_counter() - started:.0f}"
        x = make(problem.scene) if problem.scene else None
        assert x is not None
        ideal = changes | {"band.samples": x.shape[1], "tolerances": None}
        theirs = judged(nf.load_problem(name, ideal), x)
        ours = judged(problem, result.waveform.numpy(force=True))
        if not changes or changes is _BINARY:
            figures |= {f"{name}_{key}": text for key, text in ours.items()}
            figures |= {f"{name}_seconds": seconds, f"{name}_by_hand": theirs["sidelobes_db"]}
            figures[f"{name}_ms"] = f"{1e3 * result.times.diff().median():.0f}"
        yield [label, _told(ours), seconds, f"{other}: {_told(theirs)}"]
    yield sector(given)
    yield binary_peaks(given)


def binary_peaks(given: dict[str, Any]) -> list[str]:
    started, peaks = time.perf_counter(), []
    for samples in _RECORDS:
        changes = {"array.antennas": 1, "band.samples": samples, "phase_levels": 2}
        problem = nf.load_problem("peak", changes, device=given["device"])
        result = nf.solve(problem, starts=16, seed=given["seed"], iterations=given["cap"] or None)
        peaks.append(round(result.metrics["peak_auto"]))
    lengths, ours, records = (", ".join(map(str, n)) for n in (_RECORDS, peaks, _RECORDS.values()))
    label, seconds = f"one binary code of N = {lengths}; 16 starts", time.perf_counter() - started
    return [label, f"peaks of {ours}", f"{seconds:.0f}", f"**the records: {records}**"]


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
    figures: dict[str, str] = {}
    header = ["design", "highest sidelobe", "seconds", "baseline"]
    publish("quality", header, designs(given, figures), figures, given)


if __name__ == "__main__":
    main()
