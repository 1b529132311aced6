"""An array from a YAML's section, with the files of its positions, elements and calibration."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.io.formats import far_fields
from nfunroll.io.specs import names_file, read_spec
from nfunroll.scene.elements import ElementPattern
from nfunroll.scene.geometry import Array, Band

Kind = TypeVar("Kind", bound=Array)


def array_of(key: str, kind: type[Kind], config: Any, band: Band, origin: str = "centre") -> Kind:
    """Build an array from its section of a YAML, and read the files that it names.

    `origin` is where the scene's steering puts the origin, unless the array says.
    """
    if not isinstance(config, Mapping):
        return check.call(f"problem.{key}", kind, config)
    config = dict(config)
    if names_file(config.get("positions_m")):
        wave = {"carrier_hz": band.carrier_hz, "wave_speed_mps": band.wave_speed_mps}
        config["positions_m"] = read_spec(config["positions_m"], "positions", **wave)
    if _is_a_file(config.get("calibration")):
        config["calibration"] = read_spec(config["calibration"], "calibration")
    element = config.get("element")
    if not (isinstance(element, list) or _is_a_file(element)):
        return check.call(f"problem.{key}", kind, config)
    array = check.call(f"problem.{key}", kind, config | {"element": None})
    places = Array.coordinates(array, band, origin).tolist()
    return replace(array, element=_patterns(f"problem.{key}.element", element, places))


def _is_a_file(given: Any) -> bool:
    return isinstance(given, str) or (isinstance(given, Mapping) and "file" in given)


def _patterns(name: str, given: Any, places: list[list[float]]) -> list[ElementPattern]:
    """Read one file, a list of them, or {file: […], …} whose options serve them all."""
    shared = dict(given) if isinstance(given, Mapping) else {"file": given}
    files, patterns = shared.pop("file"), list[ElementPattern]()
    files = files if isinstance(files, list) else [files]
    if len(files) not in (1, len(places)):
        raise InputError(
            f"{name} lists {len(files)} files, and there are {len(places)} antennas. Give one for "
            "all, or one for each."
        )
    for file, place in zip(files, places, strict=False):
        spec = shared | (dict(file) if isinstance(file, Mapping) else {"file": file})
        is_field = Path(str(spec.get("file"))).suffix.lower() in far_fields.ENDINGS
        reference = spec.pop("phase_reference", None)
        if reference is None and is_field and len(files) > 1:
            raise InputError(
                f"{name} has a file for each port, and their phases may refer to each port or to "
                "the array's origin. Say which, as in {file: [a.ffs, b.ffs], phase_reference: "
                "origin} or phase_reference: port. An export of a whole model is of its origin."
            )
        if check.choice("phase_reference", reference or "port", ("port", "origin")) == "origin":
            if len(files) < len(places):
                raise InputError(f"{name}: phase_reference=origin needs a file for each antenna.")
            spec["offset_m"] = place
        if patterns and is_field:  # or each port might take another
            spec = {"polarisation": patterns[0].polarisation} | spec
        patterns.append(read_spec(spec, "element"))
    return patterns
