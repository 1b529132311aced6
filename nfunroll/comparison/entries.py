"""What a comparison is asked to run: from a name, a path, a module or a mapping, to an `Entry`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
import yaml
from torch import nn

from nfunroll._support import checks as check
from nfunroll._support.files import BEST, expanded
from nfunroll._support.resources import CONF
from nfunroll.errors import InputError
from nfunroll.layers.checkpoint import shipped_names
from nfunroll.layers.network import Network, as_network
from nfunroll.layers.parameters import scheduled_iterations
from nfunroll.solvers.initialization import NETWORK_OPTIONS, RUN_NETWORKS, chosen_network
from nfunroll.solvers.plans import option_names

_KEYS = ("name", "label", "own_start", "iterations", "x0", "like", *option_names())


@dataclass(frozen=True)
class Entry:
    """One curve of a comparison.

    Attributes:
        solver, options: the arguments of `solve`. An `x0` among them is a function of the problem.
        own_start: whether it is initialised as `solve` would do it, and not with the common start.
        iterations: its own cap, in the place of the comparison's.
        network: the one that `options` hold, if they hold one.
        is_control: whether the comparison has added it. Nothing is asked to match a control.
    """

    label: str
    solver: str
    options: dict[str, Any] = field(default_factory=dict)
    own_start: bool = False
    iterations: int | None = None
    network: Network | None = None
    is_control: bool = False

    @property
    def is_network(self) -> bool:
        return self.solver == "unrolled"

    @property
    def can_be_cut_short(self) -> bool:
        if self.network is not None:
            return self.network.layers is not None
        return scheduled_iterations(self.options.get("rho"), self.options.get("gamma")) is None


def entries_of(solvers: object, own_starts: bool, device: torch.device) -> list[Entry]:
    """Read a list of solvers, or a mapping from their labels to them."""
    entries = [_entry(settings, own_starts, device) for settings in each_of(solvers)]
    labels = [entry.label for entry in entries]
    if not labels:
        raise InputError("solvers is empty. List some, as in [exact, unrolled_rho_gamma, lbfgs].")
    if twice := next((label for label in labels if labels.count(label) > 1), None):
        raise InputError(
            f"two solvers are called '{twice}'. Give one a label, as in {{name: cg, label: mine}}."
        )
    return entries


def each_of(solvers: object) -> list[dict[str, Any]]:
    """Return the settings of each solver."""
    if isinstance(solvers, Mapping):
        return [_settings(solver) | {"label": label} for label, solver in solvers.items()]
    if isinstance(solvers, Iterable) and not isinstance(solvers, str | nn.Module):
        return list(map(_settings, solvers))
    return [_settings(solvers)]


def _settings(solver: object) -> dict[str, Any]:
    """Return any of the ways to name a solver as a mapping."""
    if isinstance(solver, Mapping):
        return check.keys("each of solvers", solver, _KEYS)
    if isinstance(solver, nn.Module | os.PathLike):
        return {"checkpoint": solver}
    if isinstance(solver, str) and solver.lower() in _presets():
        return {"name": solver.lower()}
    if isinstance(solver, str) and (solver in shipped_names() or expanded(solver).exists()):
        return {"checkpoint": solver}
    raise InputError(
        f"solvers holds {solver!r:.60}, which is no solver ({', '.join(_presets())}), no shipped "
        f"network ({', '.join(shipped_names())}) and no checkpoint's path. Check its spelling."
    )


def _entry(settings: dict[str, Any], own_starts: bool, device: torch.device) -> Entry:
    given = dict(settings)
    label = str(given.pop("label", None) or _label(given))
    own_start = check.flag("own_start", given.pop("own_start", own_starts))
    cap = given.pop("iterations", None)
    if not {"name", "checkpoint", "module"} & given.keys():
        raise InputError(f"each of solvers needs a name or a checkpoint, and {settings} has none.")
    name = check.choice("a solver's name", given.pop("name", "unrolled"), _presets())
    options = _preset(name) | given
    solver = options.pop("name")
    network = chosen_network(options, device) if solver in RUN_NETWORKS else None
    if network is not None:
        options = {key: value for key, value in options.items() if key not in NETWORK_OPTIONS}
        options["checkpoint"] = network.module
    elif solver == "auto" and not own_start and not options.keys() - {"x0", "like"}:
        solver = "lbfgs"  # which is `auto` without its initialising network
    if "x0" in options and not callable(options["x0"]):
        raise InputError("in a comparison, x0 must be a function from a problem to its starts.")
    if cap is None:
        cap = scheduled_iterations(options.get("rho"), options.get("gamma"))
    cap = check.optional(check.whole, "iterations", cap, 0)
    return Entry(label, solver, options, own_start, cap, network)


def _label(settings: dict[str, Any]) -> str:
    words = [str(settings["name"])] if "name" in settings else []
    checkpoint = settings.get("checkpoint")
    if isinstance(checkpoint, nn.Module):
        words.append(as_network(checkpoint).label)
    elif checkpoint is not None:
        words.append(str(checkpoint).removesuffix(os.sep + BEST))
    elif "module" in settings:
        words.append(str(getattr(settings["module"], "__name__", settings["module"])))
    others = {k: v for k, v in settings.items() if k not in ("name", *NETWORK_OPTIONS)}
    words += [f"{k}={v}" if isinstance(v, str | int | float) else k for k, v in others.items()]
    return " ".join(words)


def _presets() -> list[str]:
    return sorted(path.stem for path in (CONF / "solver").glob("*.yaml"))


def _preset(name: str) -> dict[str, Any]:
    """Return the options of conf/solver/NAME.yaml, but for its cap and its ρ."""
    settings = yaml.safe_load((CONF / "solver" / f"{name}.yaml").read_bytes())
    bases = [_preset(base) for base in settings.pop("defaults", ()) if base != "_self_"]
    given = {key: value for key, value in settings.items() if value is not None}
    given.pop("iterations", None)
    given.pop("rho", None)  # whose default follows the problem
    return {key: value for options in (*bases, given) for key, value in options.items()}
