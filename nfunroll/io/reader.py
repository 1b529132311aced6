"""`read`: one way in for every file of numbers."""

import inspect
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfunroll import _checks as check
from nfunroll._files import MARKER, METRICS, WAVEFORM, expanded
from nfunroll.errors import InputError, is_out_of_memory
from nfunroll.io import containers, quantities, recordings
from nfunroll.io.simulations import scatterers
from nfunroll.io.table import Table, require_size
from nfunroll.io.text import parse_text

MAX_MB = 256
_KINDS: dict[str, Callable[..., quantities.Meaning]] = {
    "waveform": quantities.waveform,
    "pattern": quantities.pattern,
    "positions": quantities.positions,
    "lag_weights": quantities.lag_weights,
    "steering": quantities.steering,
    "targets": scatterers,
}
_CONTAINERS = {
    ".npy": containers.load_npy,
    ".npz": containers.load_npz,
    ".mat": containers.load_mat,
}
_OURS = {"positions": "positions_m"}
_TEXT = (".csv", ".tsv", ".txt", ".dat")
_COMMON = ("variable", "columns", "decimal", "header", "max_mb")


@dataclass(frozen=True)
class Reading:
    """What a file held, and what it was taken to be. It can be passed wherever an array can."""

    value: Any
    description: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype)


def read(
    path: str | os.PathLike[str],
    kind: str = "waveform",
    *,
    variable: str | None = None,
    columns: list[str | int] | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    max_mb: float = MAX_MB,
    **options: Any,
) -> Reading:
    """Read a `waveform`, `pattern`, `positions`, `lag_weights`, `steering` or `targets`.

    The formats are .npy, .npz, .mat (v5 and v7.3), text, SigMF, raw .iq files or a folder of
    them, and a result's folder. A file with more than one reading is refused, with the option
    that settles it. docs/files.md lists the options.

    Returns:
        A `Reading`, whose value is an (M, N) waveform, a `Pattern`, positions in metres, N
        weights, steering as (K, M) or (N, K, M), or a list of `Scatterer`.
    """
    meaning = _KINDS[check.choice("kind", kind, _KINDS)]
    known = list(inspect.signature(meaning).parameters)[1:]
    options = check.keys(f"reading {kind}", options, [*known, *_COMMON])
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file's name must be text, not {path!r}. Put it in quotes.")
    file, max_mb = expanded(path), check.positive("max_mb", max_mb)
    if not os.path.exists(file):  # noqa: PTH110  (false for a name that is too long)
        raise InputError(f"{file} does not exist. Check the path; it starts from {Path.cwd()}.")
    try:
        if file.is_file() and file.suffix.lower() in _TEXT:
            require_size(file.stat().st_size, max_mb)
            decimal = decimal and check.choice("decimal", decimal, ("point", "comma"))
            table = parse_text(file.read_bytes(), decimal, header and check.flag("header", header))
        else:
            table = _load_binary(file, kind, variable, max_mb)
        if table.values.size == 0:
            raise InputError("it is empty. Check that it is the right file.")
        value, notes = meaning(_chosen(table, columns), **options)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return Reading(value, f"{file}: {', '.join(notes)}")


def _load_binary(file: Path, kind: str, variable: str | None, max_mb: float) -> Table:
    if (file / WAVEFORM).is_file():
        file = file / WAVEFORM
    suffix = file.suffix.lower()
    try:
        if file.is_dir() or suffix == ".iq":
            if not (parts := list(file.glob("*.iq")) if file.is_dir() else [file]):
                raise InputError("it is a folder with no waveform.npy or .iq files. Name a file.")
            return Table(recordings.read_raw(parts, max_mb), layout="rows", notes=("int16 I/Q",))
        if suffix in (".sigmf-meta", ".sigmf-data"):
            return Table(recordings.read_sigmf(file, max_mb), layout="rows", notes=("SigMF",))
        if suffix not in _CONTAINERS or not file.is_file():
            endings = ", ".join([*_CONTAINERS, *_TEXT, ".sigmf-meta", ".iq"])
            raise InputError(f"its ending is not one of {endings}. Save it as one of those.")
        require_size(file.stat().st_size, max_mb)
        table = _pick(_CONTAINERS[suffix](file, max_mb), kind, variable)
    except InputError:
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        if is_out_of_memory(error):
            raise
        raise InputError(
            f"it is damaged, or no {suffix} file ({error!s:.120}). Save or copy it again."
        ) from None
    return replace(table, layout="rows") if _is_a_result(file, table) else table


def _pick(arrays: containers.Arrays, kind: str, variable: str | None) -> Table:
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    ours = MARKER in arrays
    if variable is None and ours and _OURS.get(kind, kind) in numeric:
        variable = _OURS.get(kind, kind)
    names = [name for name in numeric if numeric[name].size > 1] or list(numeric)
    listing = ", ".join(f"{name} {numeric[name].shape}" for name in names)
    if not names:
        raise InputError("it holds no numeric array. Save the numbers as a plain matrix.")
    if variable is None and len(names) > 1:
        raise InputError(f"it holds several variables: {listing}. Choose with variable=NAME.")
    if variable is not None and variable not in numeric:
        raise InputError(f"it has no numeric variable '{variable}'. It holds: {listing}.")
    name = variable or names[0]
    values = np.atleast_1d(numeric[name]).astype(
        complex if numeric[name].dtype.kind == "c" else float
    )
    return Table(
        values, layout="rows" if ours else None, notes=(f"variable {name}",) if name else ()
    )


def _is_a_result(file: Path, table: Table) -> bool:
    """Whether this is the waveform.npy of a solve, which is (M, N) whatever M and N are."""
    if file.name != WAVEFORM:
        return False
    try:
        metrics = json.loads(file.with_name(METRICS).read_bytes())
        shape = (metrics["antennas"], metrics["samples"])
    except (OSError, ValueError, LookupError, TypeError):
        return False
    return table.values.shape == shape


def _chosen(table: Table, columns: list[str | int] | None) -> Table:
    if columns is None:
        return table
    width = table.values.shape[1] if table.values.ndim == 2 else 0
    names = {name: i for i, name in enumerate(table.headers)} | {
        str(i + 1): i for i in range(width)
    }
    wanted = [str(column) for column in check.listed("columns", columns)]
    if not wanted or not names.keys() >= set(wanted):
        raise InputError(
            f"columns={wanted} must be names from its header ({', '.join(table.headers)}) or "
            f"numbers from 1 to {width}."
        )
    return table.columns([names[name] for name in wanted], f"columns {', '.join(wanted)}")
