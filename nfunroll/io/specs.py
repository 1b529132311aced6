"""A setting that names a file, as its path or as {file: path, option: value, …}."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nfunroll.errors import InputError
from nfunroll.io.reader import read

_log = logging.getLogger("nfunroll")


def read_spec(spec: Any, kind: str, **known: Any) -> Any:
    """Return the value in the file, and log what it was taken to be."""
    options = dict(spec) if isinstance(spec, Mapping) else {"file": spec}
    if "file" not in options:
        raise InputError(f"the {kind} section needs the key 'file'. Add it.")
    given = {key: value for key, value in options.items() if value is not None}
    reading = read(given.pop("file", None), kind, **(known | given))
    _log.info("Read %s", reading.description)
    return reading.value


def names_file(value: Any, words: tuple[str, ...] = ()) -> bool:
    """Tell whether a setting does, where it may also be one of some `words`."""
    if isinstance(value, str):
        return not words or bool(Path(value).suffix)
    return isinstance(value, Mapping)
