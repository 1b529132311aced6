"""YAML settings as data: they run no code, read no environment, and choose no place to write.

Hydra and OmegaConf would do all three for a file that asked, and people mail these files.
"""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nfunroll._support.files import is_file
from nfunroll.errors import InputError
from nfunroll.io.formats.encodings import decode

_REFUSED_KEYS = {
    "_target_": "it names code to run",
    "hydra": "it can run code and choose where to write",
    "defaults": "it would bring in other configs",
    "out": "only the command line chooses where to write",
    "overwrite": "only the command line may replace a result",
    "resume": "only the command line may go on with a training",
}
# ${band.carrier_hz} copies another setting. Any other ${…} calls a resolver, such as oc.env.
_REFERENCE = re.compile(r"(?<!\\)\$\{\s*(?!\.*hydra\b)[\w.\[\]-]+\s*\}")


def load_settings(path: Path, may_extend: bool = False) -> dict[str, Any]:
    """The keys in a YAML file, with its references to other keys left as they stand.

    `may_extend` allows a top-level `defaults`, which the caller must then check and remove.
    """
    settings = _load(path)
    if not isinstance(settings, dict):
        raise InputError(f"{path} must hold keys, as in `gamma: 0.5`, and not a list.")
    own = {key: value for key, value in settings.items() if not (may_extend and key == "defaults")}
    require_data(own, str(path))
    return settings


def load_list(path: Path, key: str) -> Any:
    """The list in a YAML or JSON file, alone or under `key`."""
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
        stream = io.StringIO(decode(path.read_bytes()))
        stream.name = str(path)  # for YAML's messages
        return OmegaConf.to_container(OmegaConf.load(stream))
    except InputError as error:
        raise InputError(
            f"{path} is not valid YAML, since it is not text. Save it again."
        ) from error
    except (yaml.YAMLError, OmegaConfBaseException, OSError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML. Correct it here: {error}") from None


def _plain(text: str) -> str:
    return _REFERENCE.sub("…", text)
