"""I/Q recordings, both ways: SigMF, and raw interleaved int16 with a file for each antenna."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np

from nfunroll._version import __version__
from nfunroll.errors import InputError
from nfunroll.io.table import require_size
from nfunroll.scene.geometry import Band

FULL_SCALE = 32767
_DATATYPES = {"cf32_le": "<f4", "cf64_le": "<f8", "ci16_le": "<i2"}


def write_sigmf(x: np.ndarray, path: Path, band: Band, datatype: str) -> None:
    """One recording with a channel for each antenna. `path` is its .sigmf-meta file."""
    data = _encode(x.T, _DATATYPES[datatype])
    meta = {
        "global": {
            "core:datatype": datatype,
            "core:version": "1.2.0",
            "core:sample_rate": band.bandwidth_hz,
            "core:num_channels": len(x),
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:recorder": f"nfunroll {__version__}",
            "core:description": "Transmit waveform; channel m is antenna m.",
        },
        "captures": [{"core:sample_start": 0, "core:frequency": band.carrier_hz}],
        "annotations": [],
    }
    path.with_suffix(".sigmf-data").write_bytes(data)
    path.write_text(json.dumps(meta, indent=2) + "\n", encoding="utf-8")


def read_sigmf(path: Path, max_mb: float) -> np.ndarray:
    meta_path, data_path = path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")
    for part in (meta_path, data_path):
        if not part.is_file():
            raise InputError(f"its other half, {part.name}, is missing. Keep the two together.")
        require_size(part.stat().st_size, max_mb)
    meta = json.loads(meta_path.read_bytes())
    header, data = meta["global"], data_path.read_bytes()
    if (datatype := header["core:datatype"]) not in _DATATYPES:
        raise InputError(f"its datatype is {datatype}. Convert it to {' or '.join(_DATATYPES)}.")
    if header.get("core:trailing_bytes") or any("core:header_bytes" in c for c in meta["captures"]):
        raise InputError("its data file holds more than samples. Save a conforming recording.")
    if header.get("core:sha512", digest := hashlib.sha512(data).hexdigest()).lower() != digest:
        raise InputError("its data does not match its checksum. Copy or export it again.")
    return _decode(data, _DATATYPES[datatype]).reshape(-1, header.get("core:num_channels", 1)).T


def write_raw(x: np.ndarray, folder: Path) -> None:
    folder.mkdir()
    for antenna, sequence in enumerate(x):
        (folder / f"antenna_{antenna:04d}.iq").write_bytes(_encode(sequence, "<i2"))


def read_raw(paths: list[Path], max_mb: float) -> np.ndarray:
    """The antennas in the order of the numbers in their files' names."""
    require_size(sum(path.stat().st_size for path in paths), max_mb)
    numbered = sorted(([int(n) for n in re.findall(r"\d+", path.stem)], path) for path in paths)
    last = [numbers[-1] for numbers, _ in numbered if numbers]
    if len(last) > 1 and last != list(range(min(last[0], 1), min(last[0], 1) + len(last))):
        raise InputError("the numbers of its .iq files have a gap. Restore the missing antenna.")
    sequences = [_decode(path.read_bytes(), "<i2") for _, path in numbered]
    if len({len(sequence) for sequence in sequences}) > 1:
        raise InputError("its .iq files differ in length. Keep one waveform in a folder.")
    return np.array(sequences)


def _encode(samples: np.ndarray, dtype: str) -> bytes:
    parts = np.stack([samples.real, samples.imag], -1)
    if dtype == "<i2":
        if (peak := np.abs(parts).max()) > 1 + 0.5 / FULL_SCALE:
            raise InputError(
                f"I or Q reaches {peak:.4g}, which 16-bit samples would clip. Scale it to 1."
            )
        parts = (parts * FULL_SCALE).round()
    return parts.astype(dtype).tobytes()


def _decode(data: bytes, dtype: str) -> np.ndarray:
    if len(data) % (2 * np.dtype(dtype).itemsize):
        raise InputError("it ends in the middle of a sample. Copy or export it again.")
    samples = np.frombuffer(data, dtype).astype(float).view(complex)
    return samples / FULL_SCALE if dtype == "<i2" else samples
