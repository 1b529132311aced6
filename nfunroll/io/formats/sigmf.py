"""SigMF recordings, both ways: a pair of files, or an archive of such pairs."""

import bz2
import gzip
import hashlib
import io
import json
import lzma
import tarfile
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from nfunroll._support import checks as check
from nfunroll._version import __version__
from nfunroll.errors import InputError
from nfunroll.io.budget import OBJECT_BYTES, Budget
from nfunroll.io.formats.datatypes import Datatype
from nfunroll.io.table import Doubt, Table, blaming_the_file
from nfunroll.scene.geometry import Band

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_HIGHEST_HZ = 1e12  # that SigMF allows for a carrier or a rate; ours hold what lies beyond
_PACKED = {b"\x1f\x8b": gzip.open, b"\xfd7": lzma.open, b"BZ": bz2.open}
_JSON_GROWTH = 30  # bytes of objects, at most, for each byte of text
_EXTENSION = {"name": "nfunroll", "version": "1.0.0", "optional": True}


def write_sigmf(
    x: np.ndarray, path: Path, band: Band, datatype: Datatype, full_scale: float | None
) -> None:
    """Write one recording with a channel for each antenna. `path` is its .sigmf-meta file."""
    data = datatype.encode(x.T, full_scale)
    header: dict[str, Any] = {
        "core:datatype": datatype.name,
        "core:version": "1.2.0",
        **_frequency("sample_rate", band.rate_hz),
        "core:num_channels": len(x),
        "core:sha512": hashlib.sha512(data).hexdigest(),
        "core:recorder": f"nfunroll {__version__}",
        "core:description": "Transmit waveform; channel m is antenna m.",
    }
    if full_scale is not None and datatype.is_whole:
        header["nfunroll:full_scale"] = float(full_scale)
    capture = {"core:sample_start": 0, **_frequency("frequency", band.carrier_hz)}
    if any(key.startswith("nfunroll:") for key in header | capture):
        header["core:extensions"] = [_EXTENSION]
    meta = {"global": header, "captures": [capture], "annotations": []}
    path.with_suffix(DATA).write_bytes(data)
    path.write_text(json.dumps(meta, indent=2) + "\n", encoding="utf-8")


def read_sigmf(
    path: Path, recording: object, capture: object, full_scale: object, budget: Budget
) -> Table:
    """Read a SigMF recording, from its two files or from an archive, as a table of samples."""
    if path.name.lower().endswith(ARCHIVES):
        name, fetch = _in_archive(path, recording, budget)
    else:
        name, fetch = path.stem, lambda name: _beside(path, name, budget)
    with blaming_the_file("SigMF"):
        budget.draw(_JSON_GROWTH * len(text := fetch(name + META)))
        meta = json.loads(text)
        header = dict(meta["global"])
        captures = [dict(c) for c in meta.get("captures") or [{}]]
        kind = Datatype(header["core:datatype"])
    data = fetch(PurePosixPath(str(header.get("core:dataset", name + DATA))).name)
    if str(header.get("core:sha512", digest := hashlib.sha512(data).hexdigest())).lower() != digest:
        raise InputError("its data does not match its checksum. Copy or export it again.")
    channels = check.whole("its core:num_channels", header.get("core:num_channels", 1))
    pieces = _pieces(data, header, captures, kind.size * channels)
    carriers = [_stated(each, "frequency") for each in captures]
    chosen, notes = _chosen(carriers, capture)
    scale = header.get("nfunroll:full_scale") if full_scale is None else full_scale
    budget.draw(kind.growth(sum(len(pieces[index]) for index in chosen)))
    samples = kind.decode(b"".join(pieces[index] for index in chosen), scale)
    band = {"carrier_hz": carriers[chosen[0]], "bandwidth_hz": _stated(header, "sample_rate")}
    return Table(
        samples.reshape(-1, channels).T,
        layout="rows",
        notes=(f"SigMF {kind.name}", *notes),
        band={key: value for key, value in band.items() if value},
    )


def _frequency(key: str, hertz: float) -> dict[str, float]:
    return {f"{'core' if hertz <= _HIGHEST_HZ else 'nfunroll'}:{key}": hertz}


def _stated(section: dict[str, Any], key: str) -> float | None:
    value = section.get(f"core:{key}", section.get(f"nfunroll:{key}"))
    return check.optional(check.number, f"its core:{key}", value)


def _beside(path: Path, name: str, budget: Budget) -> bytes:
    part = path.with_name(name)
    if not part.is_file():
        raise InputError(f"its other half, {name}, is missing. Keep the two together.")
    return budget.read(part)


def _in_archive(
    path: Path, recording: object, budget: Budget
) -> tuple[str, Callable[[str], bytes]]:
    """Return a recording's name, and a way to get the files beside it.

    Nothing is unpacked to disk.
    """
    members = _members(path, budget)
    found = [m for m in members if m.suffix == META and not m.name.startswith("._")]
    stems = Counter(meta.stem for meta in found)  # those that share a name go by their folders too
    metas = {m.stem if stems[m.stem] == 1 else str(m.with_suffix("")): m for m in found}
    if recording is None and len(metas) == 1:
        recording = next(iter(metas))
    if (meta := metas.get(str(recording))) is None:
        held = f"the recordings {', '.join(metas)}. Choose with variable=NAME"
        raise InputError(f"it holds {held if metas else 'no recording. Check the file'}.")

    def fetch(name: str) -> bytes:
        if len(copies := set(members.get(meta.with_name(name), ()))) != 1:
            fault = "holds two different files named" if copies else "lacks"
            raise InputError(f"it {fault} {name}. Archive the recording again.")
        return copies.pop()

    return meta.stem, fetch


@blaming_the_file("SigMF")
def _members(path: Path, budget: Budget) -> dict[PurePosixPath, list[bytes]]:
    members = defaultdict(list)
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                budget.draw(entry.file_size + OBJECT_BYTES)
                with zipped.open(entry) as packed:
                    members[PurePosixPath(entry.filename)].append(packed.read(entry.file_size))
        return members
    with path.open("rb") as stored:
        opener: Any = _PACKED.get(stored.read(2), open)
    with opener(path, "rb") as stream:  # whole, since a tar's own headers may be of any size
        budget.draw(len(data := stream.read(budget.left + 1)))
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        for member in archive:
            budget.draw(member.size * member.issparse() + len(member.name) * _JSON_GROWTH)
            if member.isfile() and (file := archive.extractfile(member)):
                members[PurePosixPath(member.name)].append(file.read())
    return members


def _pieces(
    data: bytes, header: dict[str, Any], captures: list[dict[str, Any]], frame: int
) -> list[bytes]:
    """Return each capture's samples, without the bytes before them.

    A frame has one of each channel.
    """

    def count(section: dict[str, Any], key: str) -> int:
        return check.whole(f"its core:{key}", section.get(f"core:{key}", 0), 0)

    starts = np.array([count(capture, "sample_start") for capture in captures], object)
    starts -= min(count(header, "offset"), starts[0])
    skipped = np.cumsum([count(capture, "header_bytes") for capture in captures], dtype=object)
    firsts = skipped + starts * frame
    ends = [*(skipped[:-1] + starts[1:] * frame), len(data) - count(header, "trailing_bytes")]
    lengths = [end - first for first, end in zip(firsts, ends, strict=True)]
    if any(not length >= 0 or length % frame for length in lengths):
        raise InputError("its data is not as long as its captures say. Copy or export it again.")
    return [data[first:end] for first, end in zip(firsts, ends, strict=True)]


def _chosen(carriers: list[float | None], capture: object) -> tuple[list[int], list[str]]:
    """Return the captures to join, and what to say of them."""
    count = len(carriers)
    if str(capture).lower() == "all" or (capture is None and count == 1):
        return list(range(count)), [f"{count} captures joined"] * (count > 1)
    fix = f"Choose with capture=N, from 1 to {count}, or join them with capture=all."
    if capture is not None:
        if (number := check.whole("capture, unless it is all,", capture)) > count:
            raise InputError(f"it has no capture {number}. {fix}")
        return [number - 1], [f"capture {number} of {count}"]
    if len(stated := dict.fromkeys(filter(None, carriers))) > 1:
        listed = ", ".join(f"{carrier:.7g}" for carrier in list(stated)[:6])
        raise InputError(f"its {count} captures are on different carriers: {listed} Hz. {fix}")
    return list(range(count)), [Doubt(f"Its {count} captures are joined into one waveform. {fix}")]
