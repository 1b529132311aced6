"""Samples as bytes, both ways, by SigMF's names for their types."""

import re

import numpy as np

from nfunroll._support import checks as check
from nfunroll.errors import InputError

_NAME = re.compile(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?")


class Datatype:
    """Such as `cf32_le`: complex or real; float, signed or unsigned; bits; and byte order."""

    def __init__(self, name: object) -> None:
        if not (parts := _NAME.fullmatch(str(name).lower())):
            raise InputError(
                f"the datatype {name!r} is not known. Use one of SigMF's names: c or r, then f64, "
                "f32, i32, i16, i8, u32, u16 or u8, then _le or _be, as in cf32_le."
            )
        self.name, self._is_complex = parts[0], parts[1] == "c"
        order = ">" if parts[3] == "_be" else "<"
        self._part = np.dtype(f"{order}{parts[2][0]}{int(parts[2][1:]) // 8}")
        self.size = self._part.itemsize * (1 + self._is_complex)  # of a sample, in bytes
        self.is_whole = self._part.kind != "f"
        self._zero = np.iinfo(self._part).max / 2 if self._part.kind == "u" else 0
        self.largest = np.iinfo(self._part).max - self._zero if self.is_whole else 1.0

    def full_scale(self, chosen: object = None) -> float:
        """Return the number that stands for 1: by default the largest that the type has."""
        return self.largest if chosen is None else check.positive("full_scale", chosen)

    def growth(self, size: int) -> int:
        """Return how many more bytes `size` bytes take once they are complex samples."""
        return size // self.size * 16 - size

    def decode(self, data: bytes, full_scale: object = None) -> np.ndarray:
        if len(data) % self.size:
            raise InputError(
                f"it ends in the middle of a {self.name} sample. Check the datatype, or copy "
                "it again."
            )
        with np.errstate(invalid="ignore"):
            parts = np.frombuffer(data, self._part).astype(float)
            parts -= self._zero
            parts /= self.full_scale(full_scale)
        return parts.view(complex) if self._is_complex else parts + 0j

    def encode(self, samples: np.ndarray, full_scale: object = None) -> bytes:
        """Return the bytes of complex samples. Whole numbers are scaled, and floats never are."""
        parts = np.stack([samples.real, samples.imag], -1)
        if self.is_whole:
            scale = self.full_scale(full_scale)
            peak, parts = np.abs(parts).max(), (parts * scale).round()
            if np.abs(parts).max() > min(np.ceil(scale), self.largest):
                raise InputError(
                    f"I or Q reaches {peak:.4g}, which {8 * self._part.itemsize}-bit samples with "
                    f"a full scale of {scale:g} would clip. Scale it to 1, or lower full_scale."
                )
        return parts.astype(self._part).tobytes()
