"""What the figures share."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

_DOTS_AN_INCH = 130


def canvas(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.6, 3.8)
) -> tuple[Figure, list[Axes]]:
    """Return a figure with panels of `size` inches, and those panels as a list."""
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel().tolist()


def finish(axes: Axes, x: str, y: str, title: str = "", legend: bool = True) -> None:
    axes.set(xlabel=x, ylabel=y, title=title)
    axes.grid(alpha=0.25)
    if legend and axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")


def plain(text: str) -> str:
    """Escape users' text, which Matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def mark(axes: Axes, points: list[tuple[float, float]], label: str) -> None:
    if points:
        axes.plot(*np.transpose(points), "o", ms=13, mfc="none", mec="red", mew=1.2, label=label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", loc="upper left")


def log_scale(axes: Axes, which: str) -> None:
    """Make an axis logarithmic, with plain numbers and enough of them over a short span."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 8 * low else "all"))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())


def objective_scale(axes: Axes, values: ArrayLike) -> None:
    """Make the y axis logarithmic where the values span enough to need it."""
    values = np.asarray(values)
    if values.min() > 0 and values.max() > 5 * values.min():
        log_scale(axes, "y")


def frequency_unit(carrier_hz: float) -> tuple[float, str]:
    """Return a unit that suits the carrier: its size in hertz, and its name."""
    units = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"))
    return next((unit for unit in units if carrier_hz >= unit[0]), (1, "Hz"))


def power_db(power: ArrayLike) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-40))


def save(figure: Figure, path: Path, formats: tuple[str, ...] = ("png",)) -> None:
    figure.set_dpi(_DOTS_AN_INCH)
    if engine := figure.get_layout_engine():  # `savefig` would draw everything once more for this
        engine.execute(figure)
        figure.set_layout_engine(None)
    for ending in formats:
        figure.savefig(path.parent / f"{path.name}.{ending}", dpi=_DOTS_AN_INCH)
