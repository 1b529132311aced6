"""What the default run reaches: known answers, alphabets, peaks and a notch."""

from collections.abc import Iterator
from typing import Any

import nfunroll as nf
from experiments.support.measuring import geometric_mean, options, print_table, unseen
from nfunroll.operators.phases import quantize


def _codes(m: int, n: int, **others: Any) -> dict[str, Any]:
    return {"array.antennas": m, "band.samples": n, **others}


_EXCESS, _ZONE = (
    "ISL over its bound, less 1: {excess:.1e}",
    "highest in the zone {peak_weighted_db:.0f} dB",
)
_PEAK, _GAIN = "peak sidelobe {peak_sidelobe_db:.2f} dB", "lowest gain {min_gain:.3f}"
# The label, the problem, its changes, the starts, and what to say of its metrics.
_DESIGNS: list[tuple[str, str, dict[str, Any], int, str]] = [
    ("`thz`", "thz", {}, 1, "objective {objective:.4f}, " + _GAIN),
    ("`notch`", "notch", {}, 1, "stop band {stop_band_db:.1f} dB, " + _GAIN),
    *(
        (f"all lags, {size}", "codes", _codes(*size), 1, _EXCESS)
        for size in ((2, 200), (4, 256), (4, 512))
    ),
    ("lags 0–31, (2, 256)", "codes", _codes(2, 256, lags=[[0, 31]]), 1, _ZONE),
    ("lags 1–25, 70–79, (1, 100)", "codes", _codes(1, 100, lags=[[1, 25], [70, 79]]), 1, _ZONE),
    *((f"peak, {size}", "peak", _codes(*size), 1, _PEAK) for size in ((4, 64), (4, 256))),
    *(
        (
            f"binary, (1, {n}), 256 starts",
            "codes",
            _codes(1, n, phase_levels=2),
            256,
            "merit factor {merit_factor:.2f}",
        )
        for n in (13, 64)
    ),
]


def designs(given: dict[str, Any]) -> Iterator[list[object]]:
    for label, name, changes, starts, text in _DESIGNS:
        precision = "complex128" if text in (_EXCESS, _ZONE) else "complex64"
        problem = nf.load_problem(name, changes, precision=precision, device=given["device"])
        result = nf.solve(
            problem,
            starts=starts,
            seed=given["seed"],
            constructions=False,
            iterations=given["cap"] or None,
        )
        excess = result.metrics["isl"] / max(result.metrics["isl_bound"], 1) - 1
        yield [
            label,
            text.format(excess=excess, **result.metrics),
            len(result.times) - 1,
            f"{result.seconds:.1f}",
        ]


def alphabets(given: dict[str, Any]) -> Iterator[list[object]]:
    def solve(levels: int | None) -> nf.Result:
        problem, x0 = unseen("focus", given["problems"], {"phase_levels": levels})
        return nf.solve(problem.to(given["device"]), x0=x0, iterations=given["cap"] or None)

    free = solve(None)
    for levels in (2, 4, 8):
        result = solve(levels)
        ours = geometric_mean(result.objective)
        rounded = geometric_mean(result.problem.objective(quantize(free.waveform, levels)))
        yield [
            levels,
            f"{rounded:.4f}",
            f"{ours:.4f}",
            f"{ours / rounded:.2f}",
            f"{result.seconds:.0f}",
        ]


def main(arguments: list[str] | None = None) -> None:
    given = options(arguments, device="cpu", problems=16, seed=0, cap=0)
    print_table(["design, (M, N)", "result", "iterations", "seconds"], designs(given))
    print_table(["L", "rounded", "designed", "ratio", "seconds"], alphabets(given))


if __name__ == "__main__":
    main()
