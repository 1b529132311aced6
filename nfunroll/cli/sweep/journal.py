"""What a sweep's jobs have to say, gathered from any process or machine into one terminal.

Each job posts a file in a folder of the sweep's. The command reads those as they come, moves its
one progress bar, and says each kind of warning once.
"""

import json
import re
import secrets
import shutil
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TextIO

from nfunroll._support.files import remove_partial
from nfunroll._support.progress import Progress

_POLL_SECONDS = 0.2
_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


class Entry(NamedTuple):
    """The output, the warnings and the outcome of one job."""

    printed: str
    warnings: list[str]
    trouble: str  # why it failed, or which requirement it missed
    has_run: bool = True


def post(folder: Path, entry: Entry) -> None:
    """Leave an entry for the command. If that is gone, the job speaks for itself."""
    draft = folder / f"{time.time_ns()}-{secrets.token_hex(4)}.draft"
    try:
        draft.write_text(json.dumps(entry))
        draft.replace(draft.with_suffix(".entry"))
    except OSError:
        _say(entry, sys.stdout, sys.stderr)


class Journal:
    """Reads the entries in `folder` on a thread of its own, until it is closed."""

    def __init__(self, folder: Path, jobs: int, shows_progress: bool) -> None:
        folder.mkdir(parents=True)
        self._folder, self._done, self._warned = folder, 0, Counter[str]()
        self._began = folder.stat().st_mtime
        self._progress = Progress("sweep", jobs, shows_progress)
        # A job in this process has the streams to itself, to gather what it prints.
        self._streams = sys.stdout, sys.stderr
        self._closed = threading.Event()
        self._reader = threading.Thread(target=self._follow, daemon=True)
        with suppress(RuntimeError):  # no more threads are allowed, so all is said at the end
            self._reader.start()

    def close(self) -> None:
        self._closed.set()
        if self._reader.is_alive():
            self._reader.join()
        self._read()
        self._progress.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        remove_partial(self._folder.parent, older_than=self._began)  # and none of a sweep beside it
        if repeats := self._warned.total() - len(self._warned):
            print(
                f"{repeats} more warnings like those are in the jobs' job.json.",
                file=sys.stderr,
            )

    def _follow(self) -> None:
        with suppress(OSError):  # such as a closed pipe, which `close` meets again and reports
            while not self._closed.wait(_POLL_SECONDS):
                self._read()

    def _read(self) -> None:
        for path in sorted(self._folder.glob("*.entry")):
            entry = Entry(*json.loads(path.read_text()))
            path.unlink()
            self._done += 1
            with self._progress.stepping_aside():
                unseen = list(filter(self._is_new, entry.warnings))
                _say(entry._replace(warnings=unseen), *self._streams)
            self._progress.update(self._done, skipped=not entry.has_run)

    def _is_new(self, warning: str) -> bool:
        """Count a warning. Two that differ only in their numbers are of one kind."""
        kind = _NUMBER.sub("", warning)
        self._warned[kind] += 1
        return self._warned[kind] == 1


def _say(entry: Entry, out: TextIO, errors: TextIO) -> None:
    for warning in entry.warnings:
        print(f"warning: {warning}", file=errors)
    print(entry.printed, end="", file=out, flush=True)
    if entry.trouble:
        print(entry.trouble, file=errors)
