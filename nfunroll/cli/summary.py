"""The lines that a command prints about a waveform, with what was asked for first."""

from collections.abc import Iterator

from nfunroll._support.types import Metrics
from nfunroll.metrics.sidelobes import weights_by_lag
from nfunroll.operators.phases import MODULUS_TOLERANCE
from nfunroll.problem import Problem

Row = tuple[str, str]
_REQUIRED = {"sidelobes_db": "sidelobes", "null_db": "nulls", "stop_band_db": "stop bands"}


def print_rows(rows: list[Row]) -> None:
    print("\n".join(f"  {name:<14}{text}" for name, text in rows))


def metric_rows(metrics: Metrics, problem: Problem | None) -> list[Row]:
    size = f"{metrics['antennas']} antennas × {metrics['samples']} samples"
    repeats = ", as a code that repeats" * (metrics["correlation"] == "periodic")
    rows = [("waveform", size + repeats), *_requirements(metrics), *_beams(metrics)]
    if problem is not None:
        rows += _design(metrics, problem)
    # Antennas that focus send nearly the same sequence, so their own correlations say nothing.
    return rows if "foci" in metrics else [*rows, *_antennas(metrics)]


def place(point: Metrics, prefix: str = "") -> str:
    elevation = point.get(f"{prefix}elevation_deg")
    above = f", elevation {elevation:.1f}°" if elevation else ""
    return f"{point[f'{prefix}angle_deg']:.1f}°{above}, {point[f'{prefix}range_m']:.3g} m"


def _requirements(metrics: Metrics) -> Iterator[Row]:
    for key, row in metrics.get("requirements", {}).items():
        figure = "{:.3f}" if key == "gain" else "{:.2f} dB"
        asked, reached = figure.format(row["asked"]), figure.format(row["reached"])
        verdict = "met" if row["met"] else "NOT MET"
        yield "required", f"{_REQUIRED.get(key, key)}: asked {asked}, reached {reached}: {verdict}"


def _beams(metrics: Metrics) -> Iterator[Row]:
    for focus in metrics.get("foci", ()):
        peak = f", peak at {place(focus, 'peak_')}" * ("mismatch" in metrics)
        gain, reachable = f"gain {focus['gain']:.3f}", focus["reachable_gain"]
        if abs(reachable - 1) > MODULUS_TOLERANCE:
            share = focus["gain"] / reachable
            gain += f", {share:.1%} of the {reachable:.3f} that its unequal elements can reach"
        yield "focus", f"{place(focus)}: {gain}{peak}"
    if "peak_angle_deg" in metrics and "foci" not in metrics:
        yield "peak", f"at {place(metrics, 'peak_')}"
    over = "the weakest focus" if "foci" in metrics else "the pattern's peak"
    for null in metrics.get("nulls", ()):
        yield "null", f"{null['region']}: at most {null['depth_db']:.1f} dB over {over}"
    if "mismatch" in metrics:
        share, bound = metrics["relative_mismatch"], metrics.get("mismatch_bound")
        text = f"{metrics['mismatch']:.6g}" + (f", {share:.3g} of ΣP̂²" if share else "")
        yield "mismatch", text + ("" if bound is None else f"; no waveform goes below {bound:.6g}")


def _design(metrics: Metrics, problem: Problem) -> Iterator[Row]:
    zone = _zone(metrics, problem)
    if "focus_sidelobes_db" in metrics:
        yield "sidelobes", f"{metrics['focus_sidelobes_db']:.2f} dB at the foci, {zone}"
    if problem.sidelobes_of == "antennas":
        where = "at the antennas" + f", {zone}" * ("focus_sidelobes_db" not in metrics)
        level = f"{metrics['peak_weighted_over_main_lobe_db']:.2f} dB"
        level += " over the main lobe" * (metrics["modulus_error"] > MODULUS_TOLERANCE)
        yield "WISL", f"{metrics['wisl']:.6g}; highest weighted sidelobe {level} {where}"
    if "stop_band_db" in metrics:
        yield "stop bands", f"{metrics['stop_band_db']:.1f} dB over the pass band"
    if "phase_levels" in metrics:
        off = f"at most {metrics['phase_error_deg']:.2g}° off"
        yield "alphabet", f"{metrics['phase_levels']} phases, {off}"
    yield "objective", f"{metrics['objective']:.6g}"


def _zone(metrics: Metrics, problem: Problem) -> str:
    """Such as `on lags 0 to 100 (3.75 m), within ±30 m/s`."""
    lags = weights_by_lag(problem).nonzero()[0]
    first, last = (lags[0], lags[-1]) if len(lags) else (0, 0)
    text = f"on lags {first} to {last}"
    if problem.scene is not None:
        text += f" ({last * problem.scene.band.range_per_sample_m:.3g} m)"
    if "max_speed_mps" in metrics:
        return f"{text}, within ±{metrics['max_speed_mps']:.3g} m/s"
    return text + (f", within ±{problem.doppler:g} cycles" if problem.doppler else "")


def _antennas(metrics: Metrics) -> Iterator[Row]:
    isl, bound = metrics["isl"], metrics["isl_bound"]
    over_bound = f", {isl / bound:.5f} × its bound" if bound else ""
    yield "ISL", f"{isl:.7g} (two-sided, all ordered pairs){over_bound}"
    for kind in ("auto", "cross"):
        if (peak := metrics[f"peak_{kind}"]) is not None:
            yield f"peak {kind}", f"{peak:.6g}, {metrics[f'peak_{kind}_db']:.2f} dB over N"
    if metrics["modulus_error"] > MODULUS_TOLERANCE:
        yield "peak sidelobe", f"{metrics['peak_over_main_lobe_db']:.2f} dB over the main lobe"
    if metrics.get("merit_factor"):
        yield "merit factor", f"{metrics['merit_factor']:.5g} (N² over the two-sided ISL)"
    if "peak_periodic_db" in metrics:
        yield "if repeated", f"peak sidelobe {metrics['peak_periodic_db']:.2f} dB over N"
