"""How a key of `Problem` is declared: once, with its check, its default and where it comes from.

The signature of `Problem`, the options of `from_scene`, `replace`, the YAML loader and stored
results all read these declarations.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar, cast

from nfunroll._support import checks as check

if TYPE_CHECKING:
    from nfunroll.problem import Problem

T = TypeVar("T")
# It takes the key's name, the value as given, and the problem with the keys declared before it.
Check = Callable[[str, Any, "Problem"], T]
# A scene supplies a key, or it is a setting that a YAML holds and a result stores, or it belongs to
# one run alone, as code and budgets do.
Source = Literal["scene", "setting", "run"]


class Key(NamedTuple):
    check: Check[Any]
    default: Any
    source: Source


def key(checked: Check[T], default: Any = None, source: Source = "setting") -> T:
    """Declare a key. On a problem, the attribute of that name holds what `checked` returns."""
    return cast(T, Key(checked, default, source))


def one_of(*options: str) -> Check[str]:
    """Return a check that the value names one of `options`."""
    return lambda name, value, _: check.choice(name, value, options)


def plain(checked: Callable[..., T], *limits: float) -> Check[T]:
    """Adapt a check that needs no other key."""
    return lambda name, value, _: checked(name, value, *limits)


def optional(checked: Check[T]) -> Check[T | None]:
    """Adapt a check so that None passes."""
    return lambda name, value, problem: None if value is None else checked(name, value, problem)


def declared_by(owner: type) -> dict[str, Key]:
    """Return a class's keys in order, and spell them out in the signature of its `__init__`."""
    keys = {name: value for name, value in vars(owner).items() if isinstance(value, Key)}
    init = vars(owner)["__init__"]
    *explicit, _others = inspect.signature(init).parameters.values()
    by_name = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=declared.default)
        for name, declared in keys.items()
        if name not in [parameter.name for parameter in explicit]
    ]
    init.__signature__ = inspect.Signature([*explicit, *by_name], return_annotation=None)
    return keys
