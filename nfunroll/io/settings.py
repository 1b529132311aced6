"""YAML settings as data: they run no code, read no environment, and choose no place to write.

Hydra and OmegaConf would do all three for a file that asked, and people mail these files.
"""

import io
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from nfunroll._support.files import expanded, is_file
from nfunroll._support.resources import CONF
from nfunroll.errors import InputError, warn
from nfunroll.io.budget import Budget
from nfunroll.io.formats.encodings import decode
from nfunroll.io.spreadsheet import as_number
from nfunroll.layers.checkpoint import shipped_names

_REFUSED_KEYS = {
    "_target_": "it names code to run",
    "hydra": "it can run code and choose where to write",
    "defaults": "it would bring in other configs",
    "out": "only the command line chooses where to write",
    "overwrite": "only the command line may replace a result",
    "resume": "only the command line may go on with a training",
}
_FILE_OR_WORD = {
    "steering",
    "lags",
    "values",
    "channel",
    "symbols",
    "matrix",
    "vector",
    "similar_to",
}
KEYS_OF_FILES = {"file", "positions_m", "pattern", "element", "calibration", *_FILE_OR_WORD}
_FILE_KEYS = {*KEYS_OF_FILES, "waveform", "x0", "like", "targets", "checkpoint"}
_SETTING_BYTES, _SPARE_SETTINGS = 1000, 10_000  # in OmegaConf; and that aliases may add
# ${band.carrier_hz} copies another setting. Any other ${…} calls a resolver, such as oc.env.
_REFERENCE = re.compile(r"(?<!\\)\$\{\s*(?!\.*hydra\b)[\w.\[\]-]+\s*\}")


def load_settings(path: Path, may_extend: bool = False) -> dict[str, Any]:
    """Load the keys of a YAML file, with its references to other keys left as they stand.

    `may_extend` allows a top-level `defaults`, which the caller must then check and remove.
    """
    settings = _load(path)
    if not isinstance(settings, dict):
        raise InputError(f"{path} must hold keys, as in `gamma: 0.5`, and not a list.")
    exempt = ["defaults"] if may_extend else []
    values = {key: value for key, value in settings.items() if key not in exempt}
    require_data(values, str(path))
    return settings


def load_list(path: Path, key: str) -> Any:
    """Load the list in a YAML or JSON file, which may stand alone or under `key`."""
    content = _load(path)
    require_data(content, str(path), resolved=True)
    return content.get(key, content) if isinstance(content, dict) else content


def require_data(settings: Any, source: str, resolved: bool = False, key: str = "") -> None:
    """Refuse, by name, any key of `settings` that is more than data.

    Once `resolved`, no ${…} may be left, since a later reader would resolve it in turn.
    """
    if isinstance(settings, Mapping):
        for name, value in settings.items():
            inner = f"{key}.{name}" if key else str(name)
            if why := _REFUSED_KEYS.get(name):
                raise InputError(f"{source} may not set '{inner}': {why}. Remove that key.")
            require_data(value, source, resolved, inner)
    elif isinstance(settings, list | tuple):
        for index, value in enumerate(settings):
            require_data(value, source, resolved, f"{key}[{index}]")
    elif isinstance(settings, str) and "${" in (settings if resolved else _plain(settings)):
        raise InputError(
            f"{source} may not set '{key}' to {settings}: a resolver can read the environment "
            "or run code. Write the value itself, or give it on the command line."
        )


def _load(path: Path) -> Any:
    import yaml
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    if not is_file(path):
        raise InputError(f"{path} does not exist. Check the path; it starts from {Path.cwd()}.")
    try:
        budget = Budget()
        stream = io.StringIO(text := _without_jsons_tabs(decode(budget.read(path))))
        stream.name = str(path)  # for YAML's messages
        budget.draw(_SETTING_BYTES * sum(map(text.count, ",\n")))
        if _expanded_size(yaml.compose(stream, yaml.SafeLoader)) > len(text) + _SPARE_SETTINGS:
            raise InputError("its aliases and references repeat without end. Write its values out.")
        stream.seek(0)
        return OmegaConf.to_container(OmegaConf.load(stream))
    except InputError as error:
        fix = str(error).replace("raise max_mb", "move its long lists to files of their own")
        raise InputError(f"{path} is not valid YAML for settings: {fix}") from None
    except (yaml.YAMLError, OmegaConfBaseException, OSError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML. Correct it here: {error}") from None


def _without_jsons_tabs(text: str) -> str:
    """Turn JSON's tabs into spaces, which makes it YAML. It has no tab within a string."""
    return text.replace("\t", " ") if text.lstrip().startswith(("{", "[")) else text


def _expanded_size(root: Any) -> int:
    """Count the values that a YAML comes to, once each alias and each ${key} is written out."""

    def below(node: Any) -> list[Any]:
        items = node.value if isinstance(getattr(node, "value", None), list) else []
        return [item[1] if isinstance(item, tuple) else item for item in items]

    by_key, seen, waiting = defaultdict(list), set(), [root]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting += below(node)
            for key, value in node.value if node.id == "mapping" else ():
                by_key[key.value if key.id == "scalar" else ""].append(value)
    sizes: dict[Any, int] = {}

    def size(node: Any) -> int:
        if node not in sizes:
            sizes[node] = 1  # for a key that copies another of its own name
            references = _REFERENCE.findall(node.value if node.id == "scalar" else "")
            keys = [re.findall(r"[^\W\d][\w-]*", reference)[-1:] for reference in references]
            copied = [max(map(size, by_key[key[0]]), default=0) for key in keys if key]
            sizes[node] += sum(copied) + sum(map(size, below(node)))
        return sizes[node]

    return size(root) if root else 0


def warn_of_outside_files(settings: Any, source: Path) -> None:
    """Name the files that a YAML reads beyond its own folder, since it may be a stranger's."""
    folder = source.resolve().parent
    named = [path.resolve() for path in named_files(settings) if os.path.exists(path)]  # noqa: PTH110
    outside = sorted({str(path) for path in named if not path.is_relative_to(folder)})
    if outside:
        warn(f"{source} reads from outside its own folder: {', '.join(outside)}.")


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        """Quote text such as `1e9`, which is a number to OmegaConf though not to YAML."""
        style = None if as_number(text) is None else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def as_yaml(settings: dict[str, Any]) -> str:
    """Write plain settings as OmegaConf would, in a tenth of its time."""
    return yaml.dump(settings, Dumper=_Dumper, allow_unicode=True, sort_keys=False)


def named_files(settings: Any, key: str = "") -> Iterator[Path]:
    """Yield the paths that settings name, in order. A word such as `spherical` is none."""
    if isinstance(settings, str) and _is_a_path(key, settings):
        yield expanded(settings)
    elif isinstance(settings, list):
        for item in settings:
            yield from named_files(item, key)
    elif isinstance(settings, dict):
        for name, value in settings.items():
            yield from named_files(value, str(name).split(".")[-1])  # `vary` has dotted keys


def _is_a_path(key: str, text: str) -> bool:
    if key in _FILE_OR_WORD:
        return bool(Path(text).suffix)
    if key == "problem":  # a file wins over a shipped name, and a folder does not
        return is_file(expanded(text))
    if key == "solvers":  # where a name wins over a path
        return text not in shipped_names() and not is_file(CONF / "solver" / f"{text}.yaml")
    return key in _FILE_KEYS and not (key == "checkpoint" and text in shipped_names())


def _plain(text: str) -> str:
    return _REFERENCE.sub("…", text)
