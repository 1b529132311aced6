"""Radar and communication from one waveform: the radar's objective against the link's error."""

import argparse
from pathlib import Path

import numpy as np

import nfunroll as nf
from nfunroll.plots.canvas import canvas, finish, log_scale, save

WEIGHTS = (0, 0.03, 0.1, 0.3, 1, 3)
USERS = 2


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m experiments.radar_and_link")
    parser.add_argument("--tiny", action="store_true", help="a form that takes seconds")
    parser.add_argument("--out", type=Path, default=Path("outputs/radar_and_link"))
    options = parser.parse_args(arguments)
    radar = nf.load_problem("focus")
    rows = []
    for weight in WEIGHTS:
        problem = nf.load_problem("isac", {"link.users": USERS, "link.weight": weight})
        result = nf.solve(problem, starts=4, iterations=5 if options.tiny else 1500)
        error_db, gain = 10 * np.log10(result.metrics["link"]), result.metrics["min_gain"]
        rows.append((error_db, float(radar.objective(result.waveform)), gain))
        print(
            f"weight {weight:g}: link {error_db:.1f} dB, radar {rows[-1][1]:.3f}, gain {gain:.2f}"
        )
    errors, *costs = np.transpose(rows)
    figure, panels = canvas(1, 2)
    labels = "the radar's own objective", "lowest focus gain (1 is ideal)"
    for axes, values, label in zip(panels, costs, labels, strict=True):
        axes.plot(errors, values, "o-", ms=4, label="with the link's weight")
        for weight, error, value in zip(WEIGHTS, errors, values, strict=True):
            axes.annotate(
                f"{weight:g}", (error, value), (4, 4), textcoords="offset points", size="small"
            )
        finish(axes, "the users' mean squared error (dB over a symbol)", label)
    log_scale(panels[0], "y")
    options.out.mkdir(parents=True, exist_ok=True)
    save(figure, options.out / "radar_and_link", ("png", "pdf"))
    print(f"Wrote {options.out / 'radar_and_link'}.png and .pdf")


if __name__ == "__main__":
    main()
