"""What `compare` returns, and the files that it writes."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from nfunroll._support.files import (
    MARKER,
    METRICS,
    expanded,
    require_same_kind,
    staging,
    write_metrics,
)
from nfunroll.comparison.curves import Curve
from nfunroll.errors import InputError
from nfunroll.io.spreadsheet import aligned, write_latex, write_rows
from nfunroll.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 2  # of the tables, which metrics.json states
FILES = (*(f"compare.{ending}" for ending in ("png", "pdf", "csv", "tex")), "curves.csv", METRICS)
FILES += ("waveforms.npz",)


@dataclass(eq=False)
class Comparison:
    """Solvers and networks on the same problems.

    Attributes:
        curves: for each label, the `evaluations` and the `seconds` for one problem, each (T + 1,);
            the best `objectives` so far, (problems, T + 1); and their geometric `mean`, which is
            the plain one if any solver has a negative objective. It also has the final `waveforms`,
            one for each problem, and their `metrics`: each added term's value, any `sum_rate`, the
            `wisl` and the `min_gain`.
        batches: the problems, in the order of those rows.
        is_whole: false if Ctrl-C ended it before every solver had run.
    """

    curves: dict[str, Curve] = field(repr=False)
    batches: list[Problem] = field(repr=False)
    is_whole: bool = True

    @property
    def networks(self) -> list[str]:
        """The labels of the networks, which the others are asked to match."""
        return [label for label, curve in self.curves.items() if curve.is_network]

    def to_match(self, solver: str, network: str) -> tuple[int, float] | None:
        """Return the evaluations and the seconds after which one is as low as another ends.

        That is None if it never is. Both are labels, and the means over the problems are compared.
        """
        if unknown := {solver, network} - self.curves.keys():
            raise InputError(f"no solver is called {unknown.pop()}. They are: {list(self.curves)}.")
        curve = self.curves[solver]
        first = curve.first_at(float(self.curves[network].mean[-1]))
        return (
            None if first is None else (int(curve.evaluations[first]), float(curve.seconds[first]))
        )

    def table(self) -> list[dict[str, Any]]:
        """Return a row for each solver: where it ends, and what it needs to match each network."""
        rows = []
        for label, curve in self.curves.items():
            lower, upper = np.quantile(curve.objectives[:, -1], [0.25, 0.75]).tolist()
            row = {"solver": label, "evaluations": int(curve.evaluations[-1])}
            row |= {"seconds": float(curve.seconds[-1]), "objective": float(curve.mean[-1])}
            row |= {"lower_quartile": lower, "upper_quartile": upper}
            row |= {name: float(values.mean()) for name, values in curve.metrics.items()}
            for network in self.networks:
                needed = self.to_match(label, network) or (None, None)
                row[f"evaluations_to_match_{network}"] = needed[0]
                row[f"seconds_to_match_{network}"] = needed[1]
            rows.append(row)
        return rows

    def figure(self) -> Figure:
        """Draw the objective against evaluations and against seconds, with its quartiles."""
        from nfunroll.comparison.figure import comparison_figure  # which loads Matplotlib

        return comparison_figure(self.curves)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write compare.png and .pdf, the table as .csv and .tex, curves.csv and waveforms.npz."""
        from nfunroll.plots.canvas import save

        points = [
            {"solver": label, "evaluations": int(count), "seconds": seconds, "objective": objective}
            for label, curve in self.curves.items()
            for count, seconds, objective in zip(
                curve.evaluations, curve.seconds.tolist(), curve.mean.tolist(), strict=True
            )
        ]
        sizes = [problem.batch_shape[0] for problem in self.batches]
        summary = {"comparison_format": VERSION, "problems": sum(sizes), "batch_sizes": sizes}
        is_signed = any(curve.is_signed for curve in self.curves.values())
        summary["mean"] = mean = "arithmetic" if is_signed else "geometric"
        remark = (
            f"The objective is the {mean} mean. A cost is the evaluations, and one problem's time."
        )
        require_same_kind(expanded(folder), "compare")
        with staging(expanded(folder), overwrite, last=METRICS) as stage:
            write_rows(self.table(), stage / "compare.csv")
            write_rows(points, stage / "curves.csv")
            np.savez_compressed(stage / "waveforms.npz", **self._waveforms())
            write_latex(self._cells(), remark, stage / "compare.tex")
            save(self.figure(), stage / "compare", ("png", "pdf"))
            write_metrics(summary | {"solvers": self.table()}, stage / METRICS)

    def _waveforms(self) -> dict[str, Any]:
        """Return the `solvers`' labels, and for each batch its waveforms as (solvers, B, M, N)."""
        arrays, first = {MARKER: VERSION, "solvers": list(self.curves)}, 0
        for index, (size,) in enumerate(problem.batch_shape for problem in self.batches):
            rows = [curve.waveforms[first : first + size] for curve in self.curves.values()]
            arrays[f"batch_{index}"] = np.array([[x.numpy() for x in row] for row in rows])
            first += size
        return arrays

    def __str__(self) -> str:
        return aligned(self._cells())

    def _cells(self) -> list[list[str]]:
        """Return the table for reading, with its heading."""
        names = list(next(iter(self.curves.values())).metrics)
        cells = [["solver", "objective", *names, "after"]]
        cells[0] += [f"matches {network} after" for network in self.networks]
        for label, curve in self.curves.items():
            whole = int(curve.evaluations[-1]), float(curve.seconds[-1])
            needed = [self.to_match(label, network) for network in self.networks]
            matches = [_cost(*cost) if cost else f"> {whole[0]}" for cost in needed]
            figures = [curve.mean[-1], *(curve.metrics[name].mean() for name in names)]
            cells.append([label, *(f"{figure:.4g}" for figure in figures), _cost(*whole), *matches])
        return cells


def _cost(evaluations: int, seconds: float) -> str:
    time = f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.1f} s"
    return f"{evaluations} ({time})"
