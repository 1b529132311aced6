"""Problems from YAML. docs/problem.md lists the keys."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from nfunroll._support import checks as check
from nfunroll._support.files import expanded, is_file
from nfunroll._support.hardware import find_device, find_precision
from nfunroll._support.resources import CONF
from nfunroll._support.tracing import on_the_host
from nfunroll.errors import InputError
from nfunroll.io.arrays import array_of
from nfunroll.io.penalties import PENALTY_KEYS, Transmitter, added_options
from nfunroll.io.settings import KEYS_OF_FILES, load_settings, require_data, warn_of_outside_files
from nfunroll.io.specs import names_file, read_spec
from nfunroll.problem import SETTINGS, WITHOUT_RADAR, Problem, problem_of_scene
from nfunroll.problem.given import SCENE_FIELDS
from nfunroll.scene.geometry import Array, Band, DefaultGrid, Grid, Receivers
from nfunroll.scene.grids import default_grid, grid_from_axes
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import MODELS
from nfunroll.scene.targets import Focus, Null, Pattern, Region, Sector, lag_weights


def load_problem(
    name: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    precision: str | torch.dtype = "complex64",
    device: str | torch.device = "cpu",
    memory_gb: float | None = None,
) -> Problem:
    """Load a shipped problem by its name, or the one in a YAML or JSON file.

    Args:
        name: such as `focus` or `crossing`, or a path. It may also be a result's config.yaml.
        overrides: values for any of the problem's keys, which may be dotted, as in `band.samples`.
        precision: `complex64` or `complex128`.
        device: where the problem's tensors live and are solved.
        memory_gb: a budget for a solve's tensors.

    Returns:
        The `Problem`, with its scene.

    Raises:
        InputError: for an unknown key or an impossible value, which it names.

    Examples:
        >>> load_problem("focus", {"array.antennas": 18, "gamma": 0.8}).antennas
        18
    """
    return build_problem(problem_config(name, overrides), precision, device, memory_gb)


def problem_config(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return a problem's settings as plain values, with dotted keys overridden."""
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    settings = dict(source) if isinstance(source, Mapping) else _yaml(source)
    name = "a problem" if isinstance(source, Mapping) else str(source)
    require_data(settings, name)
    try:
        config = OmegaConf.create(settings)
        for key, value in (overrides or {}).items():
            OmegaConf.update(config, key, value, merge=False)
        plain: Any = OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise InputError(f"the problem's settings are not plain YAML values: {error}") from None
    require_data(plain, name, resolved=True)
    return plain


def build_problem(
    config: Mapping[str, Any],
    precision: str | torch.dtype = "complex64",
    device: str | torch.device = "cpu",
    memory_gb: float | None = None,
) -> Problem:
    return problem_builder(config)(precision, device, memory_gb=memory_gb)


@on_the_host()
def problem_builder(config: Mapping[str, Any]) -> Callable[..., Problem]:
    """Check a problem's settings and read their files. Return what builds the problem from them."""
    options, given = problem_options(config), _set_keys(config)
    if has_radar(config):
        scene = build_scene(config)
        sender = Transmitter(len(scene.array), scene.band.samples, scene)
    else:
        sender = _without_radar(given)
        options = {key: value for key, value in options.items() if key in WITHOUT_RADAR}
    options |= added_options(given, sender)

    def build(precision: Any, device: Any, penalties: Any = (), **more: Any) -> Problem:
        keys: dict[str, Any] = options | more | {"penalties": [*options["penalties"], *penalties]}
        if sender.scene is None:
            keys |= {"precision": precision, "device": device}
            return Problem.from_penalties(keys.pop("penalties"), *sender[:2], **keys)
        axes = None if isinstance(sender.scene.grid, DefaultGrid) else config["grid"]
        return problem_of_scene(sender.scene, precision, device, keys, axes)

    return build


def has_radar(config: Mapping[str, Any]) -> bool:
    """Tell whether settings describe a radar. Those with a link or a quadratic need no carrier."""
    band, has_terms = config.get("band"), any(_is_set(config.get(key)) for key in PENALTY_KEYS)
    return not has_terms or (isinstance(band, Mapping) and band.get("carrier_hz") is not None)


def _without_radar(given: Mapping[str, Any]) -> Transmitter:
    """Return the size of a problem that has no radar, and refuse each key that would need one."""
    defaults = default_settings()
    array, band = (check.keys(key, given.get(key, {}), defaults[key]) for key in ("array", "band"))
    antennas = check.whole("array.antennas", array.pop("antennas", None))
    samples = check.whole("band.samples", band.pop("samples", 1))
    unused = [*(f"array.{key}" for key in array), *(f"band.{key}" for key in band)]
    usable = ("array", "band", *PENALTY_KEYS, *WITHOUT_RADAR)
    unused += [key for key, value in given.items() if key not in usable and value != defaults[key]]
    if unused:
        raise InputError(
            f"problem.{unused[0]} is for a radar, and this problem has no band.carrier_hz. Add "
            "that with the rest of a radar's scene, or leave the key out."
        )
    return Transmitter(antennas, samples, None)


def _set_keys(config: Mapping[str, Any]) -> dict[str, Any]:
    given = check.keys("problem", config, (*SCENE_FIELDS, *SETTINGS, *PENALTY_KEYS))
    return {key: value for key, value in given.items() if _is_set(value)}


def _is_set(value: Any) -> bool:
    return value is not None and not is_unset(value)


def codes_problem(
    config: Mapping[str, Any], shape: tuple[int, ...], precision: str, device: str
) -> Problem:
    """Build a problem with no scene, which evaluates the correlations of such sequences."""
    known = ("lags", "max_speed_mps", *SETTINGS, *PENALTY_KEYS)
    if others := [key for key in config if key not in (*known, "array")]:
        raise InputError(f"problem.{others[0]} needs a band. Name a problem, as in problem=focus.")
    (antennas, samples), lags = shape, config.get("lags", "all")
    if names_file(lags, ("all",)):
        lags = read_spec(lags, "lag_weights", samples=samples)
    steering = torch.ones(1, antennas, dtype=find_precision(precision), device=find_device(device))
    options = problem_options(config)
    options |= added_options(_set_keys(config), Transmitter(antennas, samples, None))
    options.update(gamma=0, max_speed_mps=config.get("max_speed_mps"))
    return Problem(steering, [0], lag_weights(lags, samples), **options)


def default_settings() -> dict[str, Any]:
    return load_settings(CONF / "base" / "problem.yaml")


def problem_options(config: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(config.get("gamma"), list):  # a batch is made in Python, or by a launcher
        raise InputError("gamma must be one number here. Sweep several with -m problem.gamma=0,1")
    return {key: config[key] for key in SETTINGS if config.get(key) is not None}


@on_the_host()
def build_scene(config: Mapping[str, Any]) -> Scene:
    """Build the scene that a problem's settings describe, and read the files that they name."""
    given = _set_keys(config)
    band = given.get("band")
    if "max_speed_mps" in given and not (isinstance(band, Mapping) and band.get("carrier_hz")):
        raise InputError("max_speed_mps needs band.carrier_hz. Add it, or give doppler in cycles.")
    target = _target(given.get("target", {}))
    grid = _default_grid(given, target)
    for key in ("array", "band") if grid else ("array", "band", "grid"):
        if key not in given:
            raise InputError(f"problem needs the key '{key}'. Add it, or use a shipped problem.")
    band = check.call("problem.band", Band, given["band"])
    origin = "first" if str(given.get("steering")).lower() == "fresnel" else "centre"
    array = array_of("array", Array, given["array"], band, origin)
    grid = grid or grid_from_axes(given["grid"], array, band)
    options = {key: given[key] for key in SCENE_FIELDS if key in given}
    options |= {"array": array, "band": band, "grid": grid}
    if names_file(options.get("steering"), MODELS):
        shape = (band.samples, len(grid), len(array))
        options["steering"] = read_spec(options["steering"], "steering", shape=shape)
    if names_file(options.get("lags"), ("all",)):
        options["lags"] = read_spec(options["lags"], "lag_weights", samples=band.samples)
    weights = options.get("cell_weights")
    if isinstance(weights, list) and all(isinstance(region, Mapping) for region in weights):
        options["cell_weights"] = _each("problem.cell_weights", Region, weights) or None
    if "receivers" in options:
        options["receivers"] = array_of("receivers", Receivers, options["receivers"], band)
    options["nulls"] = _each("problem.nulls", Null, options.get("nulls"))
    if target is None and given.get("gamma") != 0:
        raise InputError("problem.target is empty. Give it foci, sectors, a pattern or values.")
    if names_file(target):
        target = read_spec(target, "values", shape=(band.samples, len(grid)))
    options["target"] = np.zeros(len(grid)) if target is None else target
    return Scene(**options)


def _yaml(name: str | os.PathLike[str]) -> dict[str, Any]:
    shipped = sorted(path.stem for path in (CONF / "problem").glob("*.yaml"))
    if str(name).lower() in shipped and not is_file(expanded(name)):
        name = str(name).lower()
    path = CONF / "problem" / f"{name}.yaml" if name in shipped else expanded(name)
    if not is_file(path):
        raise InputError(
            f"there is no problem '{name}'. Give a file's path, or one of: {', '.join(shipped)}."
        )
    config = load_settings(path, may_extend=True)
    if "format_version" in config and isinstance(config.get("problem"), dict):  # a result's
        require_data(config, str(path))
        warn_of_outside_files(config["problem"], path)
        return config["problem"]
    listed = check.listed("defaults", config.pop("defaults", None))
    bases = [str(base).lower() for base in listed if base != "_self_"]
    if not set(bases) <= set(shipped) - {name}:
        raise InputError(f"defaults in {path} may name only these problems: {', '.join(shipped)}.")
    merged: dict[str, Any] = {}
    warn_of_outside_files(config := _anchored(config, path.parent), path)
    for layer in (*map(_yaml, bases), config):
        merged = _merged(merged, layer)
    return merged


def _merged(base: Any, top: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(top, dict)):
        return top
    return base | {key: _merged(base.get(key), value) for key, value in top.items()}


def _anchored(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Resolve the paths in a config from the YAML's own folder."""

    def anchor(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _anchored(value, folder)
        if isinstance(value, list) and key in ("file", "element"):
            return [anchor(key, each) for each in value]
        if key in KEYS_OF_FILES and isinstance(value, str) and Path(value).suffix:
            return str((folder / expanded(value)).resolve())
        return value

    return {key: anchor(key, value) for key, value in config.items()}


def is_unset(section: Any) -> bool:
    return isinstance(section, Mapping) and all(value is None for value in section.values())


def _each(name: str, kind: Callable[..., Any], entries: Any) -> list[Any]:
    return [check.call(f"each of {name}", kind, entry) for entry in check.listed(name, entries)]


def _default_grid(given: Mapping[str, Any], target: Any) -> Grid | None:
    """Return a grid for the pictures, where the user gave none and the objective needs none."""
    needs_none = given.get("gamma") == 0 or str(given.get("match")).lower() == "foci"
    if "grid" in given or not needs_none:
        return None
    foci = [part for part in target or () if isinstance(part, Focus)]
    return default_grid(foci, given.get("gamma"))


def _target(config: Any) -> Any:
    given = check.keys("problem.target", config, ("foci", "sectors", "pattern", "values"))
    parts = _each("problem.target.foci", Focus, given.get("foci"))
    parts += _each("problem.target.sectors", Sector, given.get("sectors"))
    pattern = given.get("pattern")
    if isinstance(pattern, Mapping) and "values" in pattern:
        parts.append(check.call("problem.target.pattern", Pattern, pattern))
    elif pattern is not None:
        parts.append(read_spec(pattern, "pattern") if names_file(pattern) else Pattern(pattern))
    if parts and "values" in given:
        raise InputError(
            "problem.target.values is the whole target. Set foci, sectors and pattern to null."
        )
    return parts or given.get("values")
