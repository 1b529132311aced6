"""Spares Hydra and the YAML parser the work that they would repeat in hundreds of commands.

A command in a process of its own, as the fixture `spawn` starts it, gets none of this.
"""

import copy
import pickle
from functools import cache

from hydra._internal.config_repository import ConfigRepository
from hydra.core.config_store import ConfigStore
from hydra.core.object_type import ObjectType

from nfunroll._support.resources import CONF
from nfunroll.io import config, settings

_load, _loaded = ConfigRepository.load_config, {}
_parse, _parse_shipped = settings._load, cache(settings._load)
_resolve, _resolved = config.problem_config, {}
_SHIPPED = {path.stem for path in (CONF / "problem").glob("*.yaml")}


def _load_once(repository, config_path):
    """Only Hydra's own configs and the shipped ones are kept, since no test changes those."""
    source = repository._find_object_source(config_path, ObjectType.CONFIG)
    if source is None or not (config_path.startswith("hydra/") or source.path == str(CONF)):
        return _load(repository, config_path)
    key = source.full_path(), config_path
    if key not in _loaded:
        _loaded[key] = pickle.dumps(_load(repository, config_path))
    return pickle.loads(_loaded[key])  # which is eight times as fast as a deep copy


def _parse_once(path):
    return copy.deepcopy(_parse_shipped(path)) if CONF in path.parents else _parse(path)


def _resolve_once(source, overrides=None):
    """Only the shipped problems are kept, with overrides that their text identifies."""
    if not (isinstance(source, str) and source in _SHIPPED) or "(" in repr(overrides):
        return _resolve(source, overrides)
    key = source, repr(overrides)
    if key not in _resolved:
        _resolved[key] = pickle.dumps(_resolve(source, overrides))
    return pickle.loads(_resolved[key])


def install():
    config.problem_config = _resolve_once
    settings._load = _parse_once
    ConfigRepository.load_config = _load_once
    ConfigStore.__deepcopy__ = lambda store, _: store  # which composing only reads
