"""A sweep's metrics against its keys, as the mean and the spread over seeds."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nfunroll.io.spreadsheet import as_number
from nfunroll.plots.canvas import canvas, finish, log_scale, objective_scale, plain

Row = dict[str, Any]
_MOST_LINES = 4  # of a single job each
_LABELS = {
    "relative_mismatch": "mismatch / ΣP̂²",
    "wisl": "WISL",
    "min_gain": "lowest focus gain (1 is ideal)",
    "peak_sidelobe_db": "peak sidelobe / N (dB)",
    "stop_band_db": "stop band / pass band (dB)",
    "requirements_met": "share that met every requirement",
    "focus_sidelobes_db": "highest sidelobe at the foci (dB)",
    "peak_weighted_db": "highest weighted sidelobe (dB)",
    "null_db": "highest power in the nulls (dB)",
    "seconds": "time (s)",
}


@dataclass
class Group:
    """The jobs that differ in their seed alone."""

    rows: list[Row] = field(default_factory=list)

    def spread(self, metric: str) -> tuple[float, float]:
        """Return the mean and the sample standard deviation."""
        values = [row[metric] for row in self.rows if row.get(metric) is not None]
        if not values:
            return math.nan, 0.0
        return float(np.mean(values)), float(np.std(values, ddof=1)) if len(values) > 1 else 0.0

    def summary(self, metric: str) -> str:
        mean, deviation = self.spread(metric)
        if math.isnan(mean):
            return "-"
        return f"{mean:.5g} ± {deviation:.2g}" if len(self.rows) > 1 else f"{mean:.5g}"


def over_seeds(rows: list[Row], keys: list[str]) -> dict[tuple[str, ...], Group]:
    groups: dict[tuple[str, ...], Group] = {}
    for row in rows:
        values = tuple("default" if row[key] is None else str(row[key]) for key in keys)
        groups.setdefault(values, Group()).rows.append(row)
    return groups


def sweep_figure(
    rows: list[Row], keys: list[str], metrics: list[str], across: str | None = None
) -> Figure:
    """Draw a panel for each metric, by default against the key with the most values.

    The other keys make the lines, unless they are too many to tell apart, as in a search.
    """
    across = across or max(
        keys, key=lambda k: (len({row[k] for row in rows}), as_number(rows[0][k]) is not None)
    )
    others = [key for key in keys if key != across]
    is_scattered = len(over_seeds(rows, others)) > max(_MOST_LINES, len(rows) / 2)
    names = [name for (name,) in over_seeds(rows, [across])]
    numbers = [number for name in names if (number := as_number(name)) is not None]
    numeric = len(numbers) == len(names)
    place = dict(zip(names, numbers if numeric else range(len(names)), strict=True))
    columns = min(3, len(metrics))
    figure, panels = canvas(math.ceil(len(metrics) / columns), columns, (4.6, 3.4))
    for axes, metric in zip(panels, metrics, strict=False):
        means = []
        for values, line in over_seeds(rows, others).items():
            groups = over_seeds(line.rows, [across]).items()
            points = sorted((place[name], *group.spread(metric)) for (name,), group in groups)
            x, mean, spread = np.transpose(points)
            settings = zip(others, values, strict=True)
            label = ", ".join(f"{key.split('.')[-1]}={value}" for key, value in settings)
            style = "C0o" if is_scattered else "o-" if numeric else "o"
            name = None if is_scattered else plain(label) or "mean ± s.d."
            axes.errorbar(x, mean, spread, fmt=style, ms=4, capsize=3, label=name)
            means += mean[np.isfinite(mean)].tolist()
        objective_scale(axes, means)
        if not numeric:
            tick_labels = [plain(name[-24:]) for name in names]
            axes.set_xticks(range(len(names)), tick_labels, rotation=20, ha="right")
        elif min(numbers) > 0 and max(numbers) > 30 * min(numbers):
            log_scale(axes, "x")
        y_label = _LABELS.get(metric, metric.replace("_", " "))
        finish(axes, across, y_label, legend=axes is panels[0])
    for axes in panels[len(metrics) :]:
        axes.remove()
    return figure
