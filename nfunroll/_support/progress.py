"""Progress: a bar on a terminal, and in a log a plain line now and then."""

import sys
import time
from contextlib import AbstractContextManager, nullcontext

from tqdm import tqdm

_FIRST_GAP_SECONDS = 10.0
_GAP_SHARE = 0.1  # of the time so far, so that a day's run writes about a hundred lines


class _Bar(tqdm):
    monitor_interval = 0  # or tqdm starts a thread that outlasts the bar


class Progress:
    """A count of work: a bar on a terminal, and in a log a line now and then."""

    def __init__(self, doing: str, total: int, shown: bool, done: int = 0) -> None:
        self.shown = shown
        self._doing, self._total, self._first = doing, total, done
        self._started = self._next_line = time.monotonic()
        self._bar = None
        if shown and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            self._bar = _Bar(total=total, initial=done, leave=False, desc=doing, smoothing=0)

    def update(self, done: int, note: str = "", skipped: bool = False) -> None:
        """Count `done` in all. One that was `skipped` says nothing about the time that is left."""
        self._first += skipped
        if done > self._total:  # as a solve may, that is close to its requirements
            self._total = max(done, 2 * self._total)
        if self._bar is not None:
            self._bar.initial, self._bar.total = self._first, self._total
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(done - self._bar.n)
        elif self.shown and (now := time.monotonic()) >= self._next_line:
            spent = now - self._started
            self._next_line = now + max(_FIRST_GAP_SECONDS, _GAP_SHARE * spent)
            parts = [f"{self._doing}: {done} of {self._total} after {spent:.0f} s", note]
            if spent >= _FIRST_GAP_SECONDS and self._first < done < self._total:
                parts.append(
                    f"about {spent * (self._total - done) / (done - self._first):.0f} s left"
                )
            print(", ".join(filter(None, parts)), file=sys.stderr, flush=True)

    def stepping_aside(self) -> AbstractContextManager[object]:
        """Take the bar off the terminal while something else is printed."""
        return nullcontext() if self._bar is None else self._bar.external_write_mode(sys.stderr)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
