"""Which GPU a job of a sweep takes, where several jobs run side by side on one machine."""

import itertools
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nfunroll._support.hardware import usable_gpus


@contextmanager
def claimed_gpu(asked: object, number: int, claims: Path) -> Iterator[str | None]:
    """Claim one of the least busy GPUs for job `number`. It is None where there is no choice.

    A claim is a file in the folder `claims`, which only one job can make.
    """
    count = usable_gpus() if str(asked).lower() in ("auto", "cuda") else 0
    if count < 2:
        yield None
        return
    for turn in itertools.count():
        gpu = (number + turn) % count
        claim = claims / f"{platform.node()}-{gpu}-{turn // count}.claim"
        try:
            claim.touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError:  # the command that kept the folder is gone, so the number alone decides
            pass
        break
    try:
        yield f"cuda:{gpu}"
    finally:
        claim.unlink(missing_ok=True)
