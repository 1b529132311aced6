"""job.json, in which each job says how it ended."""

import json
from pathlib import Path
from typing import Any

RECORD, RECORD_VERSION = "job.json", 1


def read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def failures(out: Path) -> str:
    records = [read_record(path.parent) for path in out.glob(f"*/{RECORD}")]
    causes = [record["error"] for record in records if record.get("status") == "failed"]
    return (
        f"{len(causes)} of the {len(records)} jobs in {out} failed, such as: {causes[0]} "
        f"`nfunroll report {out}` lists them all."
    )
