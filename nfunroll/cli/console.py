"""What the command says, and how."""

import codecs
import io
import logging
import sys
import traceback
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nfunroll.errors import DesignWarning, InputError, is_out_of_memory, users_frames

# What stands for a symbol on a console that cannot show it.
_SPELLED = {
    "Σ": "sum ",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "²": "^2",
    "×": "x",
    "°": " deg",
    "±": "+-",
    "−": "-",
    "–": "-",
    "…": "...",
    "γ": "gamma",
    "λ": "lambda",
    "ρ": "rho",
    "π": "pi",
}
_FOR_MORE_MEMORY = {
    "solve": "Set memory_gb to what is free, use fewer starts",
    "train": "Lower data.batch_size or the layers, set model.activation_checkpointing=true",
    "compare": "Lower family.batch_size",
}


class Failed(Exception):
    """Some jobs of a sweep failed, or their launcher or a check did."""


class Unmet(Exception):
    """A design was written, but misses a requirement. Its argument says what to relax."""


def is_expected(error: BaseException) -> bool:
    """Tell whether the input, the user's code or the machine is at fault, and not our code."""
    is_known = isinstance(error, InputError | Failed | Unmet | OSError) or is_out_of_memory(error)
    return is_known or bool(users_frames(error))


def explain(error: BaseException, command: str) -> str:
    if is_out_of_memory(error):
        fix = _FOR_MORE_MEMORY.get(command, "Use a smaller problem")
        return f"the memory ran out. {fix}, or raise the job's limit (see `ulimit -v`)."
    if not isinstance(error, InputError) and (frames := users_frames(error)):
        lines = [*frames.format(), *traceback.format_exception_only(error)]
        return "your own code failed:\n" + "".join(lines).rstrip()
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the free space."
    return str(error) if is_expected(error) else f"{type(error).__name__}: {error}"


def _print_warning(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


@contextmanager
def printing_warnings(say_warning: Callable[[str], None] = _print_warning) -> Iterator[None]:
    """Print each warning once as one line, and the library's notes, in any encoding."""
    log, handler = logging.getLogger("nfunroll"), logging.StreamHandler(sys.stdout)
    before, said = (log.handlers, log.level, log.propagate), set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say_warning(str(message))

    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    try:
        with _spelling_out(), warnings.catch_warnings(action="always", category=DesignWarning):
            warnings.showwarning = show
            yield
    finally:
        log.handlers, level, log.propagate = before
        log.setLevel(level)


@contextmanager
def _spelling_out() -> Iterator[None]:
    streams = [s for s in (sys.stdout, sys.stderr) if isinstance(s, io.TextIOWrapper)]
    handlers = [stream.errors for stream in streams]
    codecs.register_error("nfunroll", _spell)
    for stream in streams:
        stream.reconfigure(errors="nfunroll")
    try:
        yield
    finally:
        for stream, handler in zip(streams, handlers, strict=True):
            stream.reconfigure(errors=handler)


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    symbol = error.object[error.start]
    unaccented = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore").decode()
    return _SPELLED.get(symbol) or unaccented or ascii(symbol).strip("'"), error.start + 1
