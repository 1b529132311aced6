"""A sweep's configs, without composing each from its files: that outlasts a small solve."""

import copy
from collections.abc import Hashable, Sequence
from functools import cache, partial
from typing import Any

from hydra._internal.config_loader_impl import get_overrides_dirname
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf


@cache
def parsed(word: str) -> Override:
    return OverridesParser.create().parse_override(word)


class SweepLoader:
    """Stands for Hydra's config loader in a sweep.

    Jobs that differ only in plain values have one *form*. Hydra composes the first job of each
    form, and the others are that config with their own values put in.

    Attributes:
        shares_configs: whether its callers need a config only until they ask for the next, and so
            no copy.
    """

    def __init__(self, loader: ConfigLoader) -> None:
        self.shares_configs = False
        self._loader, self._is_group = loader, dict[str, bool]()
        self._forms: dict[Hashable, tuple[Sequence[str], DictConfig]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def __reduce__(self) -> tuple[type, tuple[ConfigLoader]]:
        return SweepLoader, (self._loader,)  # a parallel job gets none of the others' configs

    def load_sweep_config(
        self, master_config: DictConfig, sweep_overrides: Sequence[str]
    ) -> DictConfig:
        words = list(sweep_overrides)
        form = tuple(self._form_of(index, words) for index in range(len(words)))
        compose = partial(self._loader.load_sweep_config, master_config, words)
        before, config = self._forms.get(form) or (words, compose())
        self._forms[form], job = (words, config), config.hydra.job
        for old, new in zip(before, words, strict=True):
            if old != new:
                OmegaConf.update(config, parsed(new).key_or_group, parsed(new).value(), merge=False)
        if words != before:
            config.hydra.overrides.task = words
            naming = job.config.override_dirname
            separators = naming.exclude_keys, naming.item_sep, naming.kv_sep
            job.override_dirname = get_overrides_dirname(list(map(parsed, words)), *separators)
        return config if self.shares_configs else copy.deepcopy(config)

    def _form_of(self, index: int, words: list[str]) -> str:
        """Return the word's key if it sets a plain value that no other touches, or else itself."""
        word, override = words[index], parsed(words[index])
        key = override.key_or_group
        if key not in self._is_group:
            self._is_group[key] = bool(self._loader.get_group_options(key))
        others = [parsed(other).key_or_group + "." for other in words[:index] + words[index + 1 :]]
        prefix = f"{key}."
        is_touched = any(other.startswith(prefix) or prefix.startswith(other) for other in others)
        is_merged = override.is_delete() or isinstance(override.value(), dict)
        needs_composing = self._is_group[key] or is_touched or is_merged
        return word if needs_composing else override.get_key_element()
