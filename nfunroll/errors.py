"""The one error and the one warning that the library raises on purpose."""

import errno
import inspect
import re
import warnings

# PyTorch, its FFT, the loader and the thread library each report a failed allocation in words.
_NO_MEMORY = re.compile(
    "out of memory|allocate memory|not enough memory|bad_alloc|failed to map segment"
    "|can't start new thread|memory allocation",
    re.IGNORECASE,
)
_NOT_THE_USERS = re.compile(r"nfunroll\.|contextlib$|functools$|torch\.")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class DesignWarning(UserWarning):
    """Input that is legal, but unlikely to give what was meant."""


def warn(message: str | DesignWarning, category: type[DesignWarning] = DesignWarning) -> None:
    """Issue a warning that points at the user's own line, past our code and its decorators."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and _NOT_THE_USERS.match(frame.f_globals.get("__name__", "")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    in_words = isinstance(error, RuntimeError | ImportError | OSError)
    return in_words and _NO_MEMORY.search(str(error)) is not None
