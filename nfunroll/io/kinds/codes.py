"""Codes as they are published, a whole one in a cell: digits, + and −, hex, or a list."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nfunroll.errors import InputError
from nfunroll.io.cells import BARE_HEX, HEX, SIGNS, to_list, to_number, unquoted
from nfunroll.io.table import Doubt, Table

_CODE_NAMES = {"code", "codes", "sequence", "chips", "digits", "hex", "bits", "phases"}
_LENGTH_NAMES = {"n", "l", "length", "len", "samples"}
_FEW_COLUMNS = 8  # that a table of codes has
_LONGEST_LENGTH = 9  # digits
_LONGEST_NUMBER = 5  # digits, as of a 16-bit word


def unpacked(
    table: Table, values: str | None, levels: int | None, length: int | None, expected: int | None
) -> tuple[Table, str | None]:
    """Unpack each code into a row with a number for each sample, and say what those are.

    `length` is that of codes in hex, and `expected` a problem's, which serves failing any other.
    """
    if not table.cells:
        return table, values
    signs = _single_signs(table)
    if signs is not None:
        return signs, "complex"
    if (lengths := _column_of_lengths(table)) is not None:
        if len(set(table.texts(lengths))) > 1:
            raise InputError("its codes differ in length. Keep codes of one length in a file.")
        length = length or int(table.values[0, lengths].real)
        table = table.columns([column for column in range(table.width) if column != lengths])
    forms = {c: _form(table, c, values, levels, length) for c in range(table.width)}
    columns = [column for column, form in forms.items() if form]
    if not columns:
        return table, values
    form = forms[columns[0]]
    if len(columns) > 1:
        raise InputError(
            f"its columns {' and '.join(map(table.name, columns[:2]))} both hold codes, or parts "
            "of one. Write each code in one piece on a line of its own, or choose with columns=[…]."
        )
    table = table.columns(columns).noted(f"codes written as {form}")
    texts = [unquoted(text) for text in table.texts(0)]
    codes: Sequence[Sequence[complex]]
    if form == "hex":
        numbered = zip(texts, table.lines, strict=True)
        each = [_from_hex(text, length or expected, line) for text, line in numbered]
        codes, values = [bits for bits, _ in each], "bits"
        table = table.noted(*[doubt for _, doubt in each if doubt][:1])
    elif form == "+ and −":
        codes, values = [[1 if sign == "+" else -1 for sign in text] for text in texts], "complex"
    elif form == "digits":
        codes = [[int(digit) for digit in text] for text in texts]
        values = _meaning_of_digits(int(max("".join(texts))), values, levels)
    else:
        codes = [to_list(text) or [] for text in texts]
    for size, line in zip(map(len, codes), table.lines, strict=True):
        if size != len(codes[0]):
            raise InputError(
                f"the code on line {line} has {size} samples, but that on line "
                f"{table.lines[0]} has {len(codes[0])}. Keep codes of one length in a file."
            )
    remarks = "\n".join([table.remarks, *table.headers])
    return Table(np.array(codes) * 1.0, remarks=remarks, layout="rows", notes=table.notes), values


def _single_signs(table: Table) -> Table | None:
    """Read a table that has one + or − in each cell as codes."""
    if not np.isnan(table.values).any():
        return None
    table = table.without_labels()
    if not all(cell in ("+", "-") for row in table.cells for cell in row):
        return None
    return replace(table, values=np.where(np.array(table.cells) == "+", 1.0, -1.0), cells=[])


def _form(
    table: Table, column: int, values: str | None, levels: int | None, length: int | None
) -> str | None:
    """Name the form in which a column's cells each hold a code, if most of them do."""
    texts = [unquoted(text) for text in table.texts(column)]
    is_named = bool(_CODE_NAMES.intersection(table.words(column)))
    is_alone = is_named or _is_the_only_data(table, column)
    says_hex = values == "hex" or "hex" in table.words(column)
    is_binary = all(len(text) == length and not text.strip("01") for text in texts)
    tests: dict[str, Callable[[str], object]] = {
        "hex": HEX.fullmatch,
        "+ and −": lambda text: len(text) > 1 and SIGNS.fullmatch(text),
        "a list": lambda text: to_list(text) is not None,
    }
    if is_alone and (says_hex or (length and values is None and not is_binary)):
        tests["hex"] = lambda text: HEX.fullmatch(text) or BARE_HEX.fullmatch(text)
    elif is_alone and _are_digits(texts, values, levels):
        tests = {"digits": str.isdecimal}
    elif not np.isnan(table.values[:, column]).any():
        return None
    for form, fits in tests.items():
        odd = [row for row, text in enumerate(texts) if not fits(text)]
        if odd and 2 * len(odd) <= len(texts):
            raise InputError(
                f"line {table.lines[odd[0]]} has '{texts[odd[0]]:.40}', but the other codes are "
                f"written as {form}. Correct it, or start the line with #."
            )
        if not odd:
            return form
    return None


def _is_the_only_data(table: Table, column: int) -> bool:
    """Tell whether the other columns only name or count the codes."""

    def is_aside(other: int) -> bool:
        numbers = table.values[:, other]
        counts = other < column and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        texts = table.texts(other)
        may_be_hex = all(BARE_HEX.fullmatch(text) and len(text) > 2 for text in texts)
        are_names = np.isnan(numbers).all() and not may_be_hex
        is_long = len(table.cells[0][column]) > _LONGEST_NUMBER
        return bool(are_names or (counts and is_long))

    return all(is_aside(other) for other in range(table.width) if other != column)


def _are_digits(texts: list[str], values: str | None, levels: int | None) -> bool:
    """Tell whether whole numbers are better read digit by digit."""
    digits = [text for text in texts if text.isdecimal()]
    if 2 * len(digits) < len(texts) or min(map(len, digits)) < 2:
        return False
    if values not in (None, "bits", "levels"):
        return False
    if len(texts) == 1 or min(map(len, digits)) > _LONGEST_NUMBER:
        return True
    if levels is not None:
        return max(map(float, digits)) >= levels and int(max("".join(digits))) < levels
    return len(set(map(len, digits))) == 1 and not "".join(digits).strip("01")


def _meaning_of_digits(highest: int, values: str | None, levels: int | None) -> str:
    if levels is None and highest > 1:
        raise InputError(
            f"its codes have digits up to {highest}. Say how many phases they count, as levels=L."
        )
    if levels is not None and highest >= levels:
        raise InputError(f"its codes have the digit {highest}, but levels={levels}. Raise levels.")
    return values or "bits"


def _column_of_lengths(table: Table) -> int | None:
    """Find a column of whole numbers that could each be the length of the code in its row."""
    for column, other in itertools.permutations(range(min(table.width, _FEW_COLUMNS)), 2):
        is_named = bool(_LENGTH_NAMES.intersection(table.words(column)))
        pairs = zip(table.texts(column), table.texts(other), strict=True)
        if all(_is_length_of(length, code, is_named) for length, code in pairs):
            return column
    return None


def _is_length_of(length: str, code: str, is_named: bool) -> bool:
    if not length.isdecimal() or len(length) > _LONGEST_LENGTH or int(length) < 2:
        return False
    if int(length) == len(code) > _LONGEST_NUMBER and code.isdecimal():
        return True
    is_hex = HEX.fullmatch(code) or (BARE_HEX.fullmatch(code) and to_number(code) is None)
    spare = 4 * len(code.lower().removeprefix("0x")) - int(length)
    return bool(is_hex and (is_named or 0 <= spare < 4))


def _from_hex(text: str, length: int | None, line: int) -> tuple[list[int], Doubt | None]:
    """Return a code's bits. Most tables pad its hex in front, and those of satellites behind."""
    digits = text.lower().removeprefix("0x").replace("_", "")
    if length is None:
        raise InputError(
            f"line {line} is a code in hex, which does not show how many of its {4 * len(digits)} "
            "bits count. Give that as length=N."
        )
    bits = f"{int(digits, 16):0{max(length, 4 * len(digits))}b}"
    spare = len(bits) - length
    padded_in_front, padded_behind = "1" not in bits[:spare], "1" not in bits[length:]
    if not padded_in_front and not (padded_behind and spare < 8):
        raise InputError(
            f"the code on line {line} has more than {length} bits. Correct the length."
        )
    if padded_in_front:
        return [*map(int, bits[spare:])], None
    doubt = Doubt(f"The code on line {line} fits only with its last {spare} bits cut off.")
    return [*map(int, bits[:length])], doubt
