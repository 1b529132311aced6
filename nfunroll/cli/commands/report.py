"""`nfunroll report`: a sweep as a table and a figure."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import yaml

from nfunroll._support.files import CONFIG, METRICS, staging
from nfunroll._support.released import without_added_defaults
from nfunroll.cli.keys import report_parser
from nfunroll.cli.sweep.records import RECORD, objective_in, read_record
from nfunroll.errors import InputError
from nfunroll.io.spreadsheet import aligned, as_number, columns_of, write_latex, write_rows
from nfunroll.plots.canvas import save
from nfunroll.plots.sweeps import over_seeds, sweep_figure

_SHOWN = (
    *("requirements_met", "min_gain", "focus_sidelobes_db", "null_db", "stop_band_db"),
    *("link", "sum_rate"),
    *("objective", "relative_mismatch", "wisl", "peak_weighted_db", "peak_sidelobe_db"),
    *("validation_objective", "test_objective", "seconds"),
)
_MEANS, _MEANS_VERSION = "Mean ± standard deviation over seeds", 1
Row = dict[str, Any]


def main(arguments: list[str]) -> None:
    options = report_parser().parse_args(arguments)
    rows, swept = gather(options.folder)
    finished = [row for row in rows if row["status"] == "finished"]
    all_keys = columns_of(finished)
    numeric = [key for key in all_keys if any(_is_number(row.get(key)) for row in finished)]
    if unknown := set(options.metrics or ()) - set(numeric):
        raise InputError(
            f"no job has a metric {', '.join(unknown)}. They have: {', '.join(numeric)}."
        )
    metrics = options.metrics or _asked_for(finished, numeric)
    keys = [key for key in swept if key != "seed"]
    if options.x is not None and options.x not in (*swept, *numeric):
        raise InputError(
            f"--x {options.x} is neither a swept key nor a metric. Choose "
            f"one of: {', '.join([*swept, *metrics])}."
        )
    with staging(options.folder, overwrite=True) as stage:
        write_rows(rows, stage / "summary.csv")
        if finished:
            means = _write_means(finished, keys, metrics, stage)
        if finished and metrics:
            drawn = [row for row in finished if options.x in (None, *row)]
            figure = sweep_figure(drawn, keys or ["seed"], metrics, options.x)
            save(figure, stage / "summary", ("png", "pdf"))
        written = ", ".join(sorted(path.name for path in stage.iterdir()))
    if finished:
        print(_MEANS, aligned(means), sep="\n")
        _print_best(finished, swept)
    for row in rows:
        if row["status"] != "finished" or row["error"]:
            print(f"{row['job']}: {row['status']}. {row['error']}")
    print(f"{len(finished)} of {len(rows)} jobs finished. Wrote {written} in {options.folder}")


def _asked_for(rows: list[Row], numeric: list[str]) -> list[str]:
    """Return the metrics that say something of these jobs, with what was asked for first."""
    idle = set()
    if "min_gain" in numeric:  # antennas that focus all send nearly the same sequence
        idle.add("peak_sidelobe_db")
    if all(row.get("sidelobes_of") == "foci" for row in rows):
        idle |= {"wisl", "peak_weighted_db"}
    if all(row.get("peak_weighted_db") == row.get("peak_sidelobe_db") for row in rows):
        idle.add("peak_weighted_db")
    return [name for name in _SHOWN if name in numeric and name not in idle]


def gather(folder: Path) -> tuple[list[Row], list[str]]:
    """Return a row for each job under `folder`, and the keys that differ between them."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the `out` of a sweep.")
    jobs = sorted({path.parent for name in (RECORD, METRICS) for path in folder.rglob(name)})
    jobs = [job for job in jobs if not any(part.startswith(".partial-") for part in job.parts)]
    if not jobs:
        raise InputError(f"{folder} holds no jobs. Give the `out` of a sweep.")
    records = [read_record(job) for job in jobs]
    settings = [{**record.get("overrides", {}), "seed": record.get("seed")} for record in records]
    elsewhere = [{k: v for k, v in setting.items() if k != "device"} for setting in settings]
    if len(set(map(str, elsewhere))) == len(set(map(str, settings))):
        settings = elsewhere  # a sweep that went on with another device is no sweep over devices
    keys = columns_of(settings)
    rows, superseded = [], _superseded(jobs, settings)
    for job, record, setting in zip(jobs, records, settings, strict=True):
        row = {"job": str(job.relative_to(folder)), **{key: setting.get(key) for key in keys}}
        row |= {"status": record.get("status", "finished"), "error": record.get("error", "")}
        if job in superseded:
            row |= {"status": "superseded", "error": f"{superseded[job].name} ran it again."}
        if row["status"] in ("finished", "interrupted"):
            row |= _metrics(job, row)
        rows.append(row)
    swept = [key for key in keys if len({str(s.get(key)) for s in settings}) > 1]
    rows.sort(key=lambda row: [(as_number(row[key]) or 0, str(row[key])) for key in swept])
    return rows, swept


def _superseded(jobs: list[Path], settings: list[Row]) -> dict[Path, Path]:
    """Map each job that a sweep ran again under the same config to its latest run.

    That happens when a file that it reads has changed. The two runs are no two seeds to average.
    """
    alike = defaultdict(list)
    for job, setting in zip(jobs, settings, strict=True):
        if (job / CONFIG).is_file() and (job / METRICS).is_file():
            alike[job.parent, json.dumps(setting, sort_keys=True)].append(job)
    latest: dict[Path, Path] = {}
    for runs in (runs for runs in alike.values() if len(runs) > 1):
        runs.sort(key=lambda job: (job / METRICS).stat().st_mtime_ns)
        configs = {job: _config_of(job) for job in runs}
        newest = {config: job for job, config in configs.items()}
        latest |= {job: newest[config] for job, config in configs.items() if newest[config] != job}
    return latest


def _config_of(job: Path) -> str:
    """Return its settings as text, in the same form whichever release wrote them."""
    try:
        saved = yaml.safe_load((job / CONFIG).read_bytes()) | {"versions": None}
    except (yaml.YAMLError, TypeError):
        return str(job)
    return json.dumps(without_added_defaults(saved), sort_keys=True, default=str)


def _metrics(job: Path, row: Row) -> Row:
    try:
        metrics = json.loads((job / METRICS).read_bytes())
        gains = {f"gain_{n}": focus["gain"] for n, focus in enumerate(metrics.get("foci", ()), 1)}
    except (OSError, ValueError, AttributeError):
        return {"status": "damaged", "error": f"Its {METRICS} cannot be read. Run it again."}
    skipped = {*row, "format_version"}
    scalars = {key: value for key, value in metrics.items() if not isinstance(value, list | dict)}
    return {key: value for key, value in scalars.items() if key not in skipped} | gains


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _write_means(
    rows: list[Row], keys: list[str], metrics: list[str], folder: Path
) -> list[list[str]]:
    """Write means.csv and means.tex, and return the cells of the latter."""
    table, numbers = [[*keys, "jobs", *metrics]], []
    for values, group in over_seeds(rows, keys).items():
        table.append([*values, str(len(group.rows)), *map(group.summary, metrics)])
        row: Row = dict(zip(keys, values, strict=True)) | {"jobs": len(group.rows)}
        for metric in metrics:
            row |= zip((f"{metric}_mean", f"{metric}_std"), group.spread(metric), strict=True)
        numbers.append(row | {"format_version": _MEANS_VERSION})
    write_rows(numbers, folder / "means.csv")
    write_latex(table, _MEANS.replace("±", "and"), folder / "means.tex")
    return table


def _print_best(rows: list[Row], swept: list[str]) -> None:
    """Name the job with the lowest objective, among those that meet their requirements."""
    scored = [row for row in rows if objective_in(row) is not None]
    candidates = [row for row in scored if not row["error"]] or scored
    if candidates:
        best = min(candidates, key=lambda row: objective_in(row) or 0)
        values = "".join(f", {key}={best[key]}" for key in swept if best[key] is not None)
        name = "objective" if "objective" in best else "validation objective"
        print(f"Best job: {best['job']}, with the {name} {objective_in(best):.6g}{values}")
        if any(key.split(".")[0] == "problem" for key in swept):
            print("These jobs have different problems, so their objectives may not be comparable.")
