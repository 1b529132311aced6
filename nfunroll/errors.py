"""The error and the warning that the library raises on purpose, and errors in a user's code."""

import errno
import functools
import inspect
import re
import traceback
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

# PyTorch, its FFT, the loader and the thread library each report a failed allocation in words.
_NO_MEMORY = re.compile(
    "out of memory|allocate memory|not enough memory|bad_alloc|failed to map segment"
    "|can't start new thread|memory allocation",
    re.IGNORECASE,
)
_NOT_THE_USERS = re.compile(r"nfunroll\.|contextlib$|functools$|torch\.")
P = ParamSpec("P")
T = TypeVar("T")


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


def call_users_code(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function that may be the user's. `users_frames` looks for this call."""
    return function(*arguments)


def users_frames(error: BaseException) -> traceback.StackSummary:
    """Return the frames of the user's own code that an error has passed through, if any."""
    frames, is_inside = [], False
    for frame, line in traceback.walk_tb(error.__traceback__):
        if is_inside and not _NOT_THE_USERS.match(frame.f_globals.get("__name__", "")):
            frames.append((frame, line))
        is_inside = is_inside or frame.f_code is call_users_code.__code__
    return traceback.StackSummary.extract(frames)


def showing_users_frames(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public function, so that an error in the user's code skips our frames."""

    @functools.wraps(function)
    def wrapper(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except Exception as error:
            while users_frames(error) and (link := error.__traceback__):
                if link.tb_frame.f_code is call_users_code.__code__:
                    break
                error.__traceback__ = link.tb_next
            raise

    return wrapper
