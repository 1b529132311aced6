"""What the text of one cell is: a number, a gap, a whole code, or a word."""

import re
import unicodedata

_SIGNS = str.maketrans({"−": "-", "–": "-", "\ufeff": "", "\u200b": "", "\x1a": ""})
_PYTHON = str.maketrans(",d", ".e")
# Runs of digits are never given back, or a long code would take quadratic time.
_REAL = r"(?:(?:\d++[.,]?\d*+|[.,]\d++)(?:[ed][+-]?\d++)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:[+-]{_REAL}?[ij])?|[+-]?{_REAL}[ij]|[+-]?[ij]", re.I)
_PLAIN = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([+-]) +({_REAL}) ?\*?([ij])\b", re.I)
_PAIR = re.compile(r"\(\s*([+-]?[\d.]+(?:e[+-]?\d+)?),\s*([+-]?[\d.]+(?:e[+-]?\d+)?)\s*\)")
_GAP = re.compile(r"#(?:N/A|[A-Z/0]+[!?]|#+)|(?i:n/?a|null|none|nan)|-+|[?—]|")
_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ ,]\d{3})+([.,]\d+)?")
_SHORTEST_LIST = 3
HEX = re.compile(r"0x[0-9a-f][0-9a-f_]*", re.I)
BARE_HEX = re.compile(r"[a-f]*+\d[0-9a-f]*+|[0-9A-F]+")
SIGNS = re.compile(r"[+-]+")


def normalized(text: str) -> str:
    """Replace look-alikes of digits, signs and spaces with the plain ones."""
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFKC", text).translate(_SIGNS)


def with_whole_numbers(text: str) -> str:
    """Join complex numbers such as `1 + 2i` and `(1,2)` into one word each."""
    return _PAIR.sub(r"\1+\2j", _SPACED_COMPLEX.sub(r"\1\2\3", text))


def to_number(cell: str) -> float | complex | None:
    """Parse a cell as a number, which is complex only where it is spelled so."""
    if _PLAIN.fullmatch(cell):
        return float(cell)
    bare = re.sub(r"[ *]", "", cell.lstrip("'"))
    bare = re.sub(r"(?<=[\d.])\+-", "-", bare)
    # Only a complex number stands in brackets; to a spreadsheet (2.5) is −2.5.
    bare = bare[1:-1] if re.fullmatch(r"\(.*[ij]\)", bare, re.I) else bare
    if not _NUMBER.fullmatch(bare) or cell == "I" or re.search(r"\d \d", cell):
        return None
    bare = re.sub("i$", "j", bare.lower().translate(_PYTHON))
    return complex(bare) if bare.endswith("j") else float(bare)


def to_list(cell: str) -> list[float | complex] | None:
    """Return the numbers of a cell that holds several."""
    inner = re.sub(r"^\(([^()]*)\)$", r"\1", cell).strip("[]{} ")
    words = re.split(r"[\s,;]+", inner)
    if len(words) < _SHORTEST_LIST or _THOUSANDS.fullmatch(cell):
        return None
    numbers = [float(f"{word}1") if word in ("+", "-") else to_number(word) for word in words]
    return None if None in numbers else [number for number in numbers if number is not None]


def unquoted(cell: str) -> str:
    """Return a code without the marks that MATLAB, Python and spreadsheets put around it."""
    return re.sub("^0b(?=[01]{4,}$)", "", cell.strip("'"))


def is_gap(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return bool(_GAP.fullmatch(cell))


def is_value(cell: str, bare_hex: bool = False) -> bool:
    """Tell whether a cell holds a number, or a whole code."""
    bare = unquoted(cell)
    is_code = bare.isdecimal() or HEX.fullmatch(bare) or SIGNS.fullmatch(bare)
    if is_code or to_number(cell) is not None:
        return True
    return to_list(cell) is not None or bool(bare_hex and BARE_HEX.fullmatch(cell))


def words_of(name: str) -> list[str]:
    """Return a name's words and numbers, in lower case."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name.replace("°", " deg "))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())
