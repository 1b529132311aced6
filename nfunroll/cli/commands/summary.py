"""The lines that a command prints about a waveform, with what was asked for first."""

from collections.abc import Iterator

from nfunroll._support.types import Metrics
from nfunroll.metrics.sidelobes import weights_by_lag
from nfunroll.operators.phases import MODULUS_TOLERANCE
from nfunroll.problem import Problem, band_of
from nfunroll.problem.requirements import REQUIREMENTS

Row = tuple[str, str]
_NOTICEABLE_DB = 0.1
_VERDICTS = {True: "met", False: "NOT MET"}
_EXTENTS = (("width_deg", "° wide"), ("height_deg", "° high"), ("depth_m", " m deep"))


def print_rows(rows: list[Row]) -> None:
    print("\n".join(f"  {name:<14}{text}" for name, text in rows))


def metric_rows(metrics: Metrics, problem: Problem | None) -> list[Row]:
    size = f"{metrics['antennas']} antennas × {metrics['samples']} samples"
    if problem is not None and not problem.has_radar:
        return [("waveform", size), *_of_the_objective(metrics)]
    repeats = ", as a code that repeats" * (metrics["correlation"] == "periodic")
    rows = [("waveform", size + repeats), *_requirements(metrics), *_beams(metrics)]
    rows += _amplifiers(metrics)
    if problem is not None:
        rows += _design(metrics, problem)
    # Antennas that focus send nearly the same sequence, so their own correlations say nothing.
    return rows if "foci" in metrics else [*rows, *_antennas(metrics)]


def place(point: Metrics, prefix: str = "") -> str:
    elevation = point.get(f"{prefix}elevation_deg")
    above = f", elevation {elevation:.1f}°" if elevation else ""
    range_m = float(f"{point[f'{prefix}range_m']:.3g}")  # so that 1000 is not 1e+03
    return f"{point[f'{prefix}angle_deg']:.1f}°{above}, {range_m:g} m"


def _requirements(metrics: Metrics) -> Iterator[Row]:
    for key, row in metrics.get("requirements", {}).items():
        requirement = REQUIREMENTS[key]
        asked, reached = requirement.text(row["asked"]), requirement.text(row["reached"])
        if "yield" in row:
            share, nominal = metrics["tolerances"]["share"], requirement.text(row["nominal"])
            reached += (
                f" on {100 * share:g}% of arrays ({nominal} without errors, yield "
                f"{row['yield']:.1%})"
            )
        elif (modelled := requirement.text(row.get("as_modelled", row["reached"]))) != reached:
            reached += f" with exact paths ({modelled} in the model)"
        verdict = _VERDICTS[row["met"]]
        yield "required", f"{requirement.title}: asked {asked}, reached {reached}: {verdict}"
    if "yield" in metrics and len(metrics["requirements"]) > 1:
        share, verdict = metrics["tolerances"]["share"], _VERDICTS[metrics["requirements_met"]]
        arrays = f"asked {100 * share:g}% of arrays, reached {metrics['yield']:.1%}"
        yield "yield", f"all requirements together: {arrays}: {verdict}"


def _amplifiers(metrics: Metrics) -> Iterator[Row]:
    if "peak_to_average_db" not in metrics:  # as in an earlier release's result
        return
    text = f"peaks {metrics['peak_to_average_db']:z.1f} dB above its mean between the samples"
    if "out_of_band_db" in metrics:
        text += f", within ±{metrics['envelope_db']:.2f} dB; {metrics['out_of_band_db']:.1f} dB of "
        text += "the power is outside the band"
    if "out_of_band_peak_db" in metrics:
        text += f", where its density peaks at {metrics['out_of_band_peak_db']:.1f} dB"
    yield "envelope", text
    if saturated := metrics.get("saturated"):
        each = ((REQUIREMENTS[key], figure) for key, figure in saturated.items())
        figures = [f"{kind.title} {kind.text(figure)}" for kind, figure in each]
        yield "if saturated", ", ".join(figures)


def _beams(metrics: Metrics) -> Iterator[Row]:
    exact_paths = metrics.get("physical", {})
    for index, focus in enumerate(metrics.get("foci", ())):
        peak = f", peak at {place(focus, 'peak_')}" * ("mismatch" in metrics)
        gain, reachable = f"gain {focus['gain']:.3f}", focus["reachable_gain"]
        if extent := [f"{focus[key]:g}{unit}" for key, unit in _EXTENTS if key in focus]:
            gain += f" at the worst point of {' × '.join(extent)}"
            gain += f", {focus['centre_gain']:.3f} at the centre"
        if abs(reachable - 1) > MODULUS_TOLERANCE:
            share = focus.get("centre_gain", focus["gain"]) / reachable
            gain += f", {share:.1%} of the {reachable:.3f} that its elements can reach there"
        if exact_paths:
            gain += f" ({exact_paths['gains'][index]:.3f} with exact paths)"
        if focus.get("weaker_db", 0) >= _NOTICEABLE_DB:
            gain += (
                f", of a beam that is {focus['weaker_db']:.1f} dB weaker than the strongest cell's"
            )
        is_substituted = "judged_angle_deg" in focus
        substitute = f", evaluated at {place(focus, 'judged_')}" if is_substituted else ""
        yield "focus", f"{place(focus)}{substitute}: {gain}{peak}"
    if (level := metrics.get("peak_elsewhere_db")) is not None:
        where = place(metrics, "peak_elsewhere_")
        yield "elsewhere", f"at most {level:z.1f} dB relative to the weakest focus, at {where}"
    if "peak_angle_deg" in metrics and "foci" not in metrics:
        yield "peak", f"at {place(metrics, 'peak_')}"
    over = "the weakest focus" if "foci" in metrics else "the pattern's peak"
    for index, null in enumerate(metrics.get("nulls", ())):
        depth = f"{null['depth_db']:.1f} dB"
        if exact_paths:
            depth += f" ({exact_paths['nulls'][index]['depth_db']:.1f} dB with exact paths)"
        cells = f", evaluated only on {null['judged_on']}" if "judged_on" in null else ""
        yield "null", f"{null['region']}{cells}: at most {depth} relative to {over}"
    if "mismatch" in metrics:
        share, bound = metrics["relative_mismatch"], metrics.get("mismatch_bound")
        text = f"{metrics['mismatch']:.6g}" + (f", {share:.3g} of ΣP̂²" if share else "")
        yield "mismatch", text + ("" if bound is None else f"; no waveform goes below {bound:.6g}")


def _design(metrics: Metrics, problem: Problem) -> Iterator[Row]:
    zone = _zone(metrics, problem)
    if "focus_sidelobes_db" in metrics:
        level = f"{metrics['focus_sidelobes_db']:.2f} dB"
        if "physical" in metrics:
            level += f" ({metrics['physical']['focus_sidelobes_db']:.2f} dB with exact paths)"
        where = "anywhere in the spots" if "centre_gain" in metrics else "at the foci"
        yield "sidelobes", f"{level} {where}, {zone}"
        yield from _outside(metrics, "focus", where)
    if problem.sidelobes_of == "antennas":
        where = "at the antennas" + f", {zone}" * ("focus_sidelobes_db" not in metrics)
        level = f"{metrics['peak_weighted_over_main_lobe_db']:.2f} dB"
        level += " over the main lobe" * (metrics["modulus_error"] > MODULUS_TOLERANCE)
        yield "WISL", f"{metrics['wisl']:.6g}; highest weighted sidelobe {level} {where}"
        yield from _outside(metrics, "peak", "at the antennas")
    if problem.doppler and "sidelobes_at_any_range_db" in metrics:
        yield "any range", f"sidelobes of at most {metrics['sidelobes_at_any_range_db']:.2f} dB"
    if metrics.get("doppler_loss_db", 0) >= _NOTICEABLE_DB:
        loss = f"{metrics['doppler_loss_db']:.1f} dB"
        yield "Doppler loss", f"the main lobe falls by up to {loss}, and sidelobes count against it"
    yield from _range_profile(metrics)
    if "stop_band_db" in metrics:
        mean, peak = metrics["stop_band_db"], metrics["stop_band_peak_db"]
        yield (
            "stop bands",
            f"{mean:.1f} dB on average relative to the pass band, and {peak:.1f} dB at most",
        )
    if "chains" in metrics:
        levels = metrics["shifter_levels"]
        yield "chains", f"{metrics['chains']}, with shifters of {levels or 'free'} phases"
    yield from _with_errors(metrics)
    yield from _of_the_objective(metrics)
    yield "assumed", metrics["assumed"]


def _of_the_objective(metrics: Metrics) -> Iterator[Row]:
    """Describe the constraints on the samples, each added term, and the objective."""
    if "phase_levels" in metrics:
        off = f"at most {metrics['phase_error_deg']:.2g}° off"
        yield "alphabet", f"{metrics['phase_levels']} phases, {off}"
    if "distance_from_reference" in metrics:
        yield "similarity", f"at most {metrics['distance_from_reference']:.4g} from the reference"
    for row in metrics.get("penalties", ()):
        text = f"{row['value']:.6g}"
        if "user_errors" in row:
            each = ", ".join(f"{error:.3g}" for error in row["user_errors"])
            text = f"mean squared error {text}; by user {each}"
        if "sum_rate" in row:
            text += f"; sum rate {row['sum_rate']:.2f} bit/s/Hz"
        yield row["name"], text
    yield "objective", f"{metrics['objective']:.6g}"


def _range_profile(metrics: Metrics) -> Iterator[Row]:
    parts = []
    if width_m := metrics.get("resolution_m"):
        parts.append(f"a main lobe {width_m:.3g} m wide")
    if (floor_db := metrics.get("windowed_floor_db")) is not None:
        parts.append(f"with a Hann window, sidelobes of at most {floor_db:.1f} dB in the zone")
    if parts:
        yield "range profile", "; ".join(parts)


def _with_errors(metrics: Metrics) -> Iterator[Row]:
    """Describe how the errors spread those figures that no requirement has told already."""
    spread = metrics.get("tolerances", {})
    for key, row in spread.get("figures", {}).items():
        if key not in metrics.get("requirements", {}):
            figure = REQUIREMENTS[key].text(row["reached"])
            arrays = f"{100 * spread['share']:g}% of {spread['draws']} arrays"
            yield "with errors", f"{REQUIREMENTS[key].title}: {figure} on {arrays}"


def _outside(metrics: Metrics, whose: str, where: str) -> Iterator[Row]:
    level, lag, range_m = (metrics[f"{whose}_outside_{key}"] for key in ("db", "lag", "range_m"))
    if level is not None:
        away = "" if range_m is None else f" ({range_m:.3g} m)"
        yield "outside zone", f"{level:.2f} dB {where}, on lag {lag}{away}"


def _zone(metrics: Metrics, problem: Problem) -> str:
    """Describe the zone, as in `on lags 0 to 100 (3.75 m), within ±30 m/s`."""
    lags = weights_by_lag(problem).nonzero()[0]
    first, last = (lags[0], lags[-1]) if len(lags) else (0, 0)
    text = f"on lags {first} to {last}"
    if (band := band_of(problem)) is not None:
        text += f" ({last * band.range_per_sample_m:.3g} m)"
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
