"""The public names, arguments and config keys of whichever nfunroll is imported.

`python tests/interface.py` prints them as JSON, to be stored under tests/stored at a release.
"""

import dataclasses
import dis
import importlib
import inspect
import json

import yaml

from nfunroll._support.resources import CHECKPOINTS, CONF

MODULES = ("nfunroll", "nfunroll.plots", "nfunroll.training")


def arguments(function):
    """[name, kind, default] of each argument. One that is required has no default."""
    return [
        [
            p.name,
            p.kind.name,
            *([] if p.default is p.empty else [repr(p.default).split(" at 0x")[0]]),
        ]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes(owner):
    """Those that its own `__init__` sets."""
    code = getattr(vars(owner).get("__init__"), "__code__", None)
    steps = dis.get_instructions(code) if code else ()
    return [step.argval for step in steps if step.opname == "STORE_ATTR"]


def members(owner):
    """The public members that nfunroll gives a class: arguments for a method, else None."""
    found = {}
    for base in reversed(owner.__mro__):
        if base.__module__.startswith("nfunroll"):
            fields = dataclasses.fields(base) if dataclasses.is_dataclass(base) else ()
            for name in (*vars(base), *(field.name for field in fields), *attributes(base)):
                member = getattr(owner, name, None)
                is_method = inspect.isfunction(member) or inspect.ismethod(member)
                found[name] = arguments(member) if is_method else None
    return {name: value for name, value in found.items() if not name.startswith("_")}


def names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[full] = arguments(value) if callable(value) and not is_error else None
            if inspect.isclass(value):
                found |= {f"{full}.{member}": given for member, given in members(value).items()}
    return found


def leaves(node, prefix=""):
    if not isinstance(node, dict) or not node:
        return {prefix.rstrip("."): node}
    return {k: v for key, item in node.items() for k, v in leaves(item, f"{prefix}{key}.").items()}


def configs():
    """For each shipped file, its keys with their values."""
    found = {}
    for path in sorted(CONF.rglob("*.yaml")):
        content = yaml.safe_load(path.read_bytes())
        content = {key: value for key, value in content.items() if key not in ("hydra", "defaults")}
        found[path.relative_to(CONF).as_posix()] = leaves(content) if content else {}
    return found


if __name__ == "__main__":
    checkpoints = dict.fromkeys(sorted(path.stem for path in CHECKPOINTS.glob("*.ckpt")))
    sections = {"names": names(), "configs": configs(), "checkpoints": checkpoints}
    blocks = [
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        for title, section in sections.items()
    ]
    print("{" + ",\n".join(blocks) + "}")
