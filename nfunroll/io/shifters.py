"""shifters.csv, which lies beside an export of chains: each antenna's chain, and its phase."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.budget import Budget
from nfunroll.io.formats.encodings import decode
from nfunroll.io.formats.text import Dialect, parse_text
from nfunroll.problem import Problem

SHIFTERS, _VERSION = "shifters.csv", 1
_NEEDED = ("antenna", "chain", "phase_deg", "format_version")


class Shifters(NamedTuple):
    """The wiring of an array of chains, and the phases that its shifters are set to."""

    chains: np.ndarray  # (M,), the chain that feeds each antenna
    weights: np.ndarray  # (M,), its shifter's phasor

    @property
    def channels(self) -> int:
        """The number of chains."""
        return int(self.chains.max()) + 1

    def sent(self, codes: np.ndarray) -> np.ndarray:
        """Return what the antennas send, from the chains' codes (G, N)."""
        return self.weights[:, None] * codes[self.chains]


def write_shifters(weights: np.ndarray, problem: Problem, path: Path) -> None:
    degrees = np.angle(weights, deg=True).round(9) % 360
    columns = {"antenna": range(len(weights)), "chain": problem.chains, "phase_deg": degrees}
    if levels := problem.shifter_levels:
        columns["level"] = np.round(degrees * levels / 360) % levels
    columns["format_version"] = [_VERSION] * len(weights)
    table = np.column_stack([np.asarray(column) for column in columns.values()])
    np.savetxt(path, table, "%.10g", ",", header=",".join(columns), comments="")


def read_shifters(path: Path, budget: Budget) -> Shifters:
    """Read the table, whose rows may be in any order."""
    try:
        table = parse_text(decode(budget.read(path)), Dialect(None, True), budget)
        headers = [name.lower() for name in table.headers]
        if missing := [name for name in _NEEDED if name not in headers]:
            raise InputError(f"it has no column '{missing[0]}'. Export the design again.")
        values = np.real_if_close(table.values[:, [headers.index(n) for n in _NEEDED]])
        if np.iscomplexobj(values) or not (len(values) and np.isfinite(values).all()):
            raise InputError("a cell of it is empty or no real number. Export the design again.")
        antennas, chains, degrees, versions = values[values[:, 0].argsort()].T
        if versions.max() > _VERSION:
            raise InputError(f"it is in format {versions.max():g}. Upgrade nfunroll.")
        for name, numbers in (("antennas", antennas), ("chains", np.unique(chains))):
            if not np.array_equal(numbers, np.arange(len(numbers))):
                raise InputError(f"its {name} are not 0, 1, 2 and so on. Export the design again.")
    except InputError as error:
        raise InputError(f"{path.name} beside it: {error}") from None
    return Shifters(chains.astype(int), np.exp(1j * np.radians(degrees)))
