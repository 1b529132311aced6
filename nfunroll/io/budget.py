"""What one read may hold in memory. Every format draws on it before it allocates."""

from pathlib import Path

from nfunroll._support.files import is_file
from nfunroll.errors import InputError

MAX_MB = 256
OBJECT_BYTES = 128  # of a cell of text, a name or an entry of a struct, with its place in a list


class Budget:
    """The bytes that one read may still allocate. Drawing more than that refuses the file."""

    def __init__(self, max_mb: float = MAX_MB) -> None:
        self._max_mb, self.left = max_mb, int(max_mb * 1e6)

    def draw(self, size: float) -> None:
        self.left -= max(int(size), 0)
        if self.left < 0:
            raise InputError(
                f"it unpacks to at least {self._max_mb - self.left / 1e6:.4g} MB, past the limit "
                f"of {self._max_mb:g} MB. If it is the right file, raise max_mb."
            )

    def read(self, path: Path) -> bytes:
        """Read an ordinary file, and no more than its stated size, which under /proc is 0."""
        if not is_file(path):
            raise InputError("it is not a regular file. Copy its contents to a regular file.")
        self.draw(size := path.stat().st_size)
        with path.open("rb") as file:
            return file.read(size)
