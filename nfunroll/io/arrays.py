"""An array from a YAML's section, with the files of its positions, elements and calibration."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError, warn
from nfunroll.io.formats import far_fields
from nfunroll.io.reader import read
from nfunroll.io.specs import names_file, read_spec
from nfunroll.scene.elements import ElementPattern
from nfunroll.scene.geometry import Array, Band

Kind = TypeVar("Kind", bound=Array)
_USUAL_SCATTER = 0.15  # wavelengths, by which coupling may move the phase centres
_CLEARLY_NEARER = 2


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
    entries = [dict(file) if isinstance(file, Mapping) else {"file": file} for file in files]
    specs = [shared | entry for entry in entries]
    for spec, place in zip(specs, places, strict=False):
        is_field = Path(str(spec.get("file"))).suffix.lower() in far_fields.ENDINGS
        reference = spec.pop("phase_reference", None)
        if reference is None and is_field and len(files) > 1:
            raise InputError(
                f"{name} has a file for each port, and their phases may refer to each port or to "
                "the array's origin. Say which, as in {file: [a.ffd, b.ffd], phase_reference: "
                "port} or phase_reference: origin. HFSS's export of element patterns refers to "
                "each port. The files' phase centres are checked against your choice."
            )
        if check.choice("phase_reference", reference or "port", ("port", "origin")) == "origin":
            if len(files) < len(places):
                raise InputError(f"{name}: phase_reference=origin needs a file for each antenna.")
            spec["offset_m"] = place
        if patterns and is_field:  # or each port might take another
            spec.setdefault("polarisation", patterns[0].polarisation)
        patterns.append(read_spec(spec, "element"))
    _require_fitting_reference(name, specs, places, patterns)
    return patterns


def _require_fitting_reference(
    name: str, specs: list[dict[str, Any]], places: list[list[float]], read_so: list[ElementPattern]
) -> None:
    """Refuse a phase reference if the other one puts the phase centres far nearer the antennas."""
    if (scatter := _scatter_of_centres(read_so)) < _USUAL_SCATTER:
        return
    is_origin = "offset_m" in specs[0]
    if all(pattern.frequencies_hz for pattern in read_so):
        pairs = zip(specs, places, strict=True)
        others: list[Any] = [spec | {"offset_m": None if is_origin else at} for spec, at in pairs]
        otherwise = [read(other.pop("file"), "element", **other).value for other in others]
        if _CLEARLY_NEARER * (other_scatter := _scatter_of_centres(otherwise)) < scatter:
            chosen, other = ("origin", "port") if is_origin else ("port", "origin")
            raise InputError(
                f"{name}: the files contradict phase_reference={chosen}. Their phase centres would "
                f"lie {scatter:.2g} wavelengths from their antennas, and {other_scatter:.2g} with "
                f"phase_reference={other}. Use that."
            )
    warn(
        f"{name}: the files' phase centres lie {scatter:.2g} wavelengths from their antennas. "
        "Check phase_reference, the order of the files, and the antennas' positions."
    )


def _scatter_of_centres(patterns: list[ElementPattern]) -> float:
    """Return the rms distance of the phase centres across the array, less what is common to all."""
    centres = [pattern.phase_centre[:2] for pattern in patterns if pattern.phase_centre]
    return float(np.sqrt(np.var(centres, 0).sum())) if centres else 0.0
