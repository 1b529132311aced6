"""The numbers of a file, before anyone has said what they mean."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from nfunroll.errors import InputError


@dataclass(frozen=True)
class Table:
    """`values`, with whatever the file says about them.

    Attributes:
        headers: a name for each column, or none.
        remarks: the title and the comments.
        lines: the line of a text file that each row is on.
        layout: `rows` or `columns`, where the format fixes which of them are the sequences.
        notes: the choices made in reading, to be told to the user.
    """

    values: np.ndarray
    headers: list[str] = field(default_factory=list)
    remarks: str = ""
    lines: list[int] = field(default_factory=list)
    layout: str | None = None
    notes: tuple[str, ...] = ()

    def columns(self, kept: list[int], note: str) -> "Table":
        headers = [self.headers[column] for column in kept] if self.headers else []
        return replace(
            self, values=self.values[:, kept], headers=headers, notes=(*self.notes, note)
        )

    def words(self, column: int) -> list[str]:
        """A header's words and numbers, in lower case."""
        text = self.headers[column].replace("°", " deg ") if self.headers else ""
        return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())

    def require_finite(self, values: np.ndarray | None = None) -> None:
        bad = np.argwhere(~np.isfinite(self.values if values is None else values))
        if len(bad):
            where = f"line {self.lines[bad[0][0]]}" if self.lines else f"entry {bad[0].tolist()}"
            raise InputError(f"{where} holds NaN or infinity. Replace it with a number.")


def require_size(needed_bytes: float, max_mb: float) -> None:
    if needed_bytes > max_mb * 1e6:
        raise InputError(
            f"it holds at least {needed_bytes / 1e6:.4g} MB, past the limit of {max_mb:g} MB. "
            "If it is the right file, raise max_mb."
        )
