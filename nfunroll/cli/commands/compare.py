"""`nfunroll compare`: solvers and networks on the same held-out problems."""

import re
from typing import Any

from nfunroll._support import checks as check
from nfunroll._support.files import CONFIG, require_free, staging
from nfunroll.cli.jobs import Job
from nfunroll.cli.launch import launch
from nfunroll.comparison.entries import each_of
from nfunroll.comparison.record import FILES
from nfunroll.comparison.run import compare
from nfunroll.errors import InputError
from nfunroll.layers.checkpoint import needs_custom_class
from nfunroll.training.family import Family


def main(arguments: list[str]) -> None:
    # The configs in conf/experiment are those of `solve`.
    launch("compare", work, [re.sub("^experiment=", "comparison=", word) for word in arguments])


def work(job: Job) -> None:
    config = job.config
    require_free(job.folder, (*FILES, CONFIG), job.overwrite)
    family_keys = ("foci", "vary", "batch_size", "move_sectors")
    settings = check.keys("family", config["family"], family_keys)
    comparison = compare(
        Family(config["problem"], **settings),
        _with_module(config["solvers"], config["module"]),
        **{key: config[key] for key in ("problems", "iterations", "seed", "own_starts")},
        precision=config["precision"],
        device=config["device"],
        progress=job.shows_progress,
    )
    comparison.save(job.folder, job.overwrite)
    with staging(job.folder, overwrite=True) as stage:
        job.write_config(stage)
    job.record("finished" if comparison.is_whole else "interrupted")
    print(comparison)
    print(
        f"Each cost is the evaluations, and the time for one of the {config['problems']} problems. "
        f"Wrote compare.png and the tables in {job.folder}"
    )
    if not comparison.is_whole:
        raise KeyboardInterrupt


def _with_module(solvers: Any, module: str | None) -> Any:
    """Give `module` to each checkpoint of a class of the user's own that names none."""
    if module is None:
        return solvers
    each = each_of(solvers)
    waiting = [s for s in each if "module" not in s and needs_custom_class(s.get("checkpoint"))]
    if not waiting:
        raise InputError(
            f"module={module} is unused, since no checkpoint in solvers needs a class. List such "
            f"a checkpoint, or run the class untrained with solvers=[{{module: {module}}}]."
        )
    for settings in waiting:
        settings["module"] = module
    return each
