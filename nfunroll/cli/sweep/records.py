"""job.json, in which each job says how it ended."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nfunroll._support.files import METRICS, replacing
from nfunroll.cli.console import Failed, Unmet

RECORD, RECORD_VERSION = "job.json", 1


def read_record(folder: Path) -> dict[str, Any]:
    return _read(folder / RECORD)


def _read(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def write_record(folder: Path, record: dict[str, Any]) -> None:
    with replacing(folder / RECORD) as path:
        path.write_text(json.dumps(record, indent=2))


def objective_in(metrics: Mapping[str, Any]) -> float | None:
    """Return what a search lowers: a design's objective, or a training's on its validation."""
    objective = metrics.get("objective", metrics.get("validation_objective"))
    return float(objective) if isinstance(objective, int | float) else None


def stored_objective(folder: Path) -> float | None:
    return objective_in(_read(folder / METRICS))


def sweep_error(out: Path) -> Exception:
    """Return the error for a sweep in which a job failed, or missed its requirements."""
    records = [read_record(path.parent) for path in out.glob(f"*/{RECORD}")]
    failed = [record for record in records if record.get("status") == "failed"]
    named = failed or [record for record in records if record.get("error")]
    return (Failed if failed else Unmet)(
        f"{len(named)} of the {len(records)} jobs in {out} "
        f"{'failed' if failed else 'missed a requirement'}, such as: {named[0]['error']} "
        f"`nfunroll report {out}` lists them all."
    )
