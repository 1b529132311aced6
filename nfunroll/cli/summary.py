"""The lines that a command prints about a waveform."""

from typing import Any


def print_rows(rows: list[tuple[str, str]]) -> None:
    print("\n".join(f"  {name:<14}{text}" for name, text in rows))


def metric_rows(metrics: dict[str, Any]) -> list[tuple[str, str]]:
    m, rows = (
        metrics,
        [("waveform", f"{metrics['antennas']} antennas × {metrics['samples']} samples")],
    )
    if "objective" in m:
        rows.append(("objective", f"{m['objective']:.6g}"))
    if "mismatch" in m:
        share = m["relative_mismatch"]
        rows.append(
            ("mismatch", f"{m['mismatch']:.5g}" + (f", {share:.3g} of ΣP̂²" if share else ""))
        )
    for focus in m.get("foci", ()):
        rows.append(
            (
                "focus",
                f"{_place(focus)}: gain {focus['gain']:.3f}, peak at {_place(focus, 'peak_')}",
            )
        )
    if "peak_angle_deg" in m and "foci" not in m:
        rows.append(("peak", f"at {_place(m, 'peak_')}"))
    if "wisl" in m:
        rows.append(
            ("WISL", f"{m['wisl']:.6g}, highest weighted sidelobe {m['peak_weighted_db']:.2f} dB")
        )
    bound = f", {m['isl'] / m['isl_bound']:.5f} × its bound" if m["isl_bound"] else ""
    rows.append(("ISL", f"{m['isl']:.7g} (two-sided, all ordered pairs){bound}"))
    for kind in ("auto", "cross"):
        if m[f"peak_{kind}"] is not None:
            rows.append(
                (f"peak {kind}", f"{m[f'peak_{kind}']:.6g}, {m[f'peak_{kind}_db']:.2f} dB over N")
            )
    if m.get("merit_factor"):
        rows.append(("merit factor", f"{m['merit_factor']:.5g} (N² over the two-sided ISL)"))
    if "phase_levels" in m:
        rows.append(
            ("alphabet", f"{m['phase_levels']} phases, at most {m['phase_error_deg']:.2g}° off")
        )
    if "stop_band_db" in m:
        rows.append(("stop bands", f"{m['stop_band_db']:.1f} dB over the pass band"))
    return rows


def _place(point: dict[str, Any], prefix: str = "") -> str:
    elevation = point[f"{prefix}elevation_deg"]
    above = f", elevation {elevation:.1f}°" if elevation else ""
    return f"{point[f'{prefix}angle_deg']:.1f}°{above}, {point[f'{prefix}range_m']:.3g} m"
