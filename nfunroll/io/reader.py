"""`read`: one way in for every file of numbers."""

import copy
import inspect
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nfunroll._support import checks as check
from nfunroll._support.files import METRICS, WAVEFORM, expanded, is_file
from nfunroll.errors import InputError, warn
from nfunroll.io.budget import MAX_MB, Budget
from nfunroll.io.formats import far_fields, matlab, numpy_files, octave, raw, sigmf, variables
from nfunroll.io.formats.encodings import decode
from nfunroll.io.formats.spreadsheets import read_sheet
from nfunroll.io.formats.text import Dialect, parse_text
from nfunroll.io.kinds.calibration import calibration
from nfunroll.io.kinds.cell_values import cell_values
from nfunroll.io.kinds.elements import bytes_needed, element
from nfunroll.io.kinds.lag_weights import lag_weights
from nfunroll.io.kinds.matrices import matrices
from nfunroll.io.kinds.patterns import pattern
from nfunroll.io.kinds.positions import positions
from nfunroll.io.kinds.steering import steering
from nfunroll.io.kinds.targets import scatterers
from nfunroll.io.kinds.waveforms import waveform
from nfunroll.io.shifters import SHIFTERS, Shifters, read_shifters
from nfunroll.io.table import Doubt, Meaning, Table, column_numbers

_KINDS: dict[str, Callable[..., Meaning]] = {
    "waveform": waveform,
    "pattern": pattern,
    "positions": positions,
    "lag_weights": lag_weights,
    "steering": steering,
    "targets": scatterers,
    "element": element,
    "calibration": calibration,
    "values": cell_values,
    "matrices": matrices,
}
_CONTAINERS: dict[str, Callable[[Path, Budget], Any]] = {
    ".npy": numpy_files.load_npy,
    ".npz": numpy_files.load_npz,
    ".mat": matlab.load_mat,
}
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab")


@dataclass(frozen=True)
class _Options:
    """The options that say how to get at a file's numbers, whatever those mean."""

    kind: str
    variable: object
    dialect: Dialect
    datatype: object
    full_scale: object
    capture: object
    budget: Budget


@dataclass(frozen=True)
class Reading:
    """A file's contents, with a sentence on how they were read.

    It can be passed wherever an array can.
    """

    value: Any
    description: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype)


def read(
    path: str | os.PathLike[str],
    kind: str = "waveform",
    *,
    variable: str | list[str] | None = None,
    columns: list[str | int] | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    max_mb: float = MAX_MB,
    datatype: str | None = None,
    full_scale: float | None = None,
    capture: int | str | None = None,
    shifters: bool | None = None,
    **options: Any,
) -> Reading:
    """Read a `waveform`, `pattern`, `positions`, `lag_weights`, `steering` or `targets`.

    It also reads an array's `element` and `calibration`, a target's `values`, and the `matrices` of
    a link or a quadratic form.

    The formats are .npy, .npz, .mat, .xlsx, text, SigMF, raw I/Q files or a folder of them, and
    a result's folder; and for an element .ffd and .ffs. An ambiguous file raises an error or a
    warning that names the option to set. docs/files.md lists the options.

    An export of a design with RF chains holds the chains' codes. With `shifters=True`, or where
    `shape` asks for all the antennas, shifters.csv is used to rebuild each antenna's waveform.

    Args:
        path: a file, or a folder of raw I/Q files or of a result.
        kind: what the file holds, as listed above.
        variable: the variable of a .mat or .npz file, the sheet, or the recording to read.
        columns: the columns to keep, by name or by number from 1.
        decimal: `point` or `comma`, for a table that could have either.
        header: whether a table's first row names its columns.
        max_mb: the largest unpacked size.
        datatype: the sample type of raw I/Q, by its SigMF name, such as `ci16_le`.
        full_scale: the integer that represents 1 in a recording.
        capture: which capture of a recording, from 1, or `all`.
        options: further options for that kind, such as `unit`, `values` or `layout`.

    Returns:
        A `Reading`, whose value is an (M, N) waveform, a `Pattern`, positions in metres, N
        weights, steering as (K, M) or (N, K, M), a list of `Scatterer`, or
        what an `Array` or a `Scene` takes under that name.

    Raises:
        InputError: if the file is damaged, too large, or could mean several things.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = Path(folder, "code.csv").write_text("phase_deg\\n0\\n90\\n180\\n")
        ...     read(f"{folder}/code.csv").value.imag.round().tolist()
        [[0.0, 1.0, 0.0]]
    """
    kind = check.choice("kind", kind, _KINDS)
    meaning = _KINDS[kind]
    specific = list(inspect.signature(meaning).parameters)
    common = list(inspect.signature(read).parameters)
    options = check.keys(f"reading {kind}", options, specific[1:] + common[2:-1])
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file's name must be text, not {path!r}. Put it in quotes.")
    file, max_mb = expanded(path), check.positive("max_mb", max_mb)
    if not os.path.exists(file):  # noqa: PTH110  (false for a name that is too long)
        raise InputError(f"{file} does not exist. Check the path; it starts from {Path.cwd()}.")
    dialect = Dialect(
        decimal and check.choice("decimal", decimal, ("point", "comma")),
        check.optional(check.flag, "header", header),
        bare_hex="length" in options or str(options.get("values")).lower() == "hex",
    )
    given = _Options(kind, variable, dialect, datatype, full_scale, capture, Budget(max_mb))
    wanted = None if columns is None else tuple(map(str, check.listed("columns", columns)))
    try:
        table = _shifters_beside(file, given, check.optional(check.flag, "shifters", shifters))
        value, notes = _read(file, given, wanted, partial(meaning, **options))
        if table is not None:
            value, notes = _through(table, value, notes, shifters, options.get("shape"))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check its rights.") from None
    for doubt in (note for note in notes if isinstance(note, Doubt)):
        warn(f"{file}: {doubt}")
    return Reading(value, f"{file}: {', '.join(n for n in notes if not isinstance(n, Doubt))}")


def companions(path: Path) -> list[Path]:
    """List the other files that a read takes: a recording's other half, or a folder's I/Q."""
    if os.path.isdir(path):  # noqa: PTH112  (false for a name that is too long)
        return sorted(file for file in path.iterdir() if file.suffix.lower() in raw.ENDINGS)
    other = {sigmf.META: sigmf.DATA, sigmf.DATA: sigmf.META}.get(path.suffix.lower())
    return [] if other is None else [path.with_suffix(other)]


def _shifters_beside(file: Path, given: _Options, is_wanted: bool | None) -> Shifters | None:
    """Read the table of shifters that belongs to a file, if there is one and it is not declined.

    A container, or a result's folder, has none, since it holds every antenna's waveform itself.
    """
    is_whole = file.suffix.lower() in _CONTAINERS or (file / WAVEFORM).is_file()
    path = file.absolute().with_name(SHIFTERS) if file.absolute().name else file
    may_have_one = given.kind == "waveform" and not is_whole and path != file.absolute()
    is_there = may_have_one and is_file(path)
    if is_wanted and not is_there:
        raise InputError(
            f"it is no export of chains with {SHIFTERS} beside it. Leave out shifters."
        )
    return read_shifters(path, given.budget) if is_there and is_wanted is not False else None


def _through(
    table: Shifters, codes: np.ndarray, notes: list[str], is_wanted: bool | None, shape: Any
) -> Meaning:
    antennas = len(table.chains)
    if len(codes) != table.channels:
        if is_wanted:
            raise InputError(
                f"it has {len(codes)} channels, and {SHIFTERS} has {table.channels} chains. Leave "
                "out shifters, or export the design again."
            )
        return codes, notes
    if is_wanted or (shape and shape[0] == antennas):
        return table.sent(codes), [*notes, f"sent from {antennas} antennas through {SHIFTERS}"]
    return codes, [*notes, f"the chains' codes, which shifters=true sends through {SHIFTERS}"]


def _read(
    file: Path,
    given: _Options,
    columns: tuple[str, ...] | None,
    meaning: Callable[[Table], Meaning],
) -> Meaning:
    """Read the whole table, which shows best what its columns are, or else only the chosen."""
    try:
        return meaning(_chosen(_load(file, given), columns))
    except InputError as fault:
        if not columns or file.suffix.lower() not in (*_TEXT, ".xlsx"):
            raise
        try:
            alone = _load(file, replace(given, dialect=replace(given.dialect, columns=columns)))
        except InputError:
            raise fault from None
    return meaning(alone.noted("without its other columns"))


def _load(file: Path, given: _Options) -> Table:
    file = file / WAVEFORM if (file / WAVEFORM).is_file() else file
    ending, budget = file.suffix.lower(), copy.copy(given.budget)  # a failed try frees its part
    if ending in (sigmf.META, sigmf.DATA) or file.name.lower().endswith(sigmf.ARCHIVES):
        if given.datatype is not None:
            raise InputError("a SigMF recording states its own type. Leave out datatype.")
        return sigmf.read_sigmf(file, given.variable, given.capture, given.full_scale, budget)
    if not (file.is_dir() or file.is_file()):
        raise InputError("it is not a regular file. Copy its contents to a regular file.")
    if ending in far_fields.ENDINGS:
        if given.kind != "element" or given.dialect.columns or given.variable or given.datatype:
            raise InputError("a far field is read whole, as an element. Give it to array.element.")
        field = far_fields.parse_far_field(decode(budget.read(file)), ending, budget)
        budget.draw(bytes_needed(field))
        return Table(field.fields, far_field=field)
    has_format = ending in (*_CONTAINERS, ".xlsx", ".csv", ".tsv")
    if file.is_dir() or ending in raw.ENDINGS or (given.datatype and not has_format):
        return raw.read_raw(file, given.datatype, given.full_scale, budget)
    if not has_format and ending not in _TEXT:
        endings = ", ".join([*_CONTAINERS, ".xlsx", *_TEXT, sigmf.META, ".sigmf", *raw.ENDINGS])
        raise InputError(
            f"its ending is not one of {endings}. Save it as one of those. If it is raw I/Q, "
            "give its type, as in datatype=cf32_le."
        )
    for name in ("datatype", "full_scale", "capture"):
        if getattr(given, name) is not None:
            raise InputError(f"it is no recording, so {name} does not apply. Leave that out.")
    if ending == ".xlsx":
        return read_sheet(file, given.variable, given.dialect, budget)
    if ending in _TEXT or (ending == ".mat" and not matlab.is_binary(file)):
        text = decode(budget.read(file))
        if not octave.is_octave(text):
            return parse_text(text, given.dialect, budget)
        content = octave.load_octave(text, budget)
    else:
        content = _CONTAINERS[ending](file, budget)
    table = variables.chosen(content, given.kind, given.variable, budget)
    return replace(table, layout="rows") if _is_a_result(file, table) else table


def _is_a_result(file: Path, table: Table) -> bool:
    """Tell whether this is the waveform.npy of a solve, which is (M, N) whatever M and N are."""
    if file.name != WAVEFORM:
        return False
    try:
        metrics = json.loads(Budget().read(file.with_name(METRICS)))
        shape = (metrics["antennas"], metrics["samples"])
    except (OSError, ValueError, LookupError, TypeError):
        return False
    return table.values.shape == shape


def _chosen(table: Table, columns: tuple[str, ...] | None) -> Table:
    if table.values.size == 0:
        raise InputError("it is empty. Check that it is the right file.")
    if columns is None:
        return table
    if not (kept := column_numbers(table.headers, table.width, columns)):
        raise InputError(
            f"columns={list(columns)} must be names from its header ({', '.join(table.headers)}) "
            f"or numbers from 1 to {table.width}."
        )
    return table.columns(kept)
