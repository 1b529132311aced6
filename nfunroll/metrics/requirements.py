"""Each requirement as asked, reached and met, and what to relax where it is not."""

import math

from nfunroll._support.types import Metrics
from nfunroll.errors import DesignWarning

# For each requirement: the metric that it limits, and what else would ease it.
_REQUIREMENTS = {
    "sidelobes_db": (
        "peak_weighted_over_main_lobe_db",
        "shorten the zone, lower the speed or use more samples",
    ),
    "null_db": ("null_db", "narrow the nulls, move them from the foci or use more antennas"),
    "stop_band_db": ("stop_band_db", "narrow the stop bands or use more samples"),
    "gain": ("min_gain", "relax the other requirements or use more antennas"),
}


class UnmetWarning(DesignWarning):
    """A design has missed a requirement."""


def requirement_metrics(require: dict[str, float], metrics: Metrics) -> Metrics:
    if not require:
        return {}
    report = {}
    for key, asked in require.items():
        reached = metrics[_REQUIREMENTS[key][0]]
        met = reached >= asked if key == "gain" else reached <= asked
        report[key] = {"asked": asked, "reached": reached, "met": met}
    return {"requirements": report, "requirements_met": all(r["met"] for r in report.values())}


def what_to_relax(metrics: Metrics) -> str:
    """Empty if every requirement is met."""
    sentences = []
    for key, row in metrics.get("requirements", {}).items():
        if not row["met"]:
            reached = row["reached"]
            eased = (
                math.floor(100 * reached) / 100 if key == "gain" else math.ceil(10 * reached) / 10
            )
            sentences.append(
                f"require.{key}={row['asked']:g} is not met. Relax it to {eased:g}, or "
                f"{_REQUIREMENTS[key][1]}."
            )
    return " ".join(sentences)
