"""The batching launcher's work: which jobs of a sweep are solved together, and in what order.

A batch is only solved ahead. Each job then runs as it would under any launcher, finds its result
ready, and writes its own folder. So whatever cannot be batched, for any reason, runs alone, and a
job that is at fault says so itself.
"""

import copy
import io
import json
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import NamedTuple

from nfunroll._support import checks as check
from nfunroll._support.files import expanded
from nfunroll.cli.commands.solve import BATCHED_RESULTS, problem_of, solve_options_of, starts_of
from nfunroll.cli.console import printing_warnings
from nfunroll.cli.jobs import Job, job_of, settings_of, share_of_cores
from nfunroll.cli.sweep.state import HOST, Host
from nfunroll.cli.tuning import on_threads
from nfunroll.errors import warn
from nfunroll.io.config import is_unset
from nfunroll.solvers.together import NEED_ONE_SCENE, BatchRow, Member, solve_together
from nfunroll.terms.costs import iteration_cost

# The most rows of a batch, and the most work in one of its iterations, by the kind of device.
_ON_A_CPU, _ON_A_GPU = (64, 2e8), (1024, 2e10)


class _Waiting(NamedTuple):
    number: int  # among the jobs of this launch
    job: Job


def in_batches(job_overrides: Sequence[Sequence[str]], max_size: object) -> Iterator[int]:
    """Yield the index of each job once it is ready to run: solved in a batch, or left alone."""
    most = check.optional(check.whole, "hydra.launcher.max_batch_size", max_size)
    host = HOST.get()
    if host is None or host.loader is None or host.sweep.command != "solve":
        warn("The launcher batched is for `nfunroll solve`. These jobs run one after another.")
        yield from range(len(job_overrides))
        return
    groups = defaultdict[str, list[_Waiting]](list)
    for number, overrides in enumerate(job_overrides):
        job = None
        with _quietly():
            job = _job(host, overrides)
        if job is None or job.is_finished:
            yield number
        else:
            groups[_what_must_be_equal(job)].append(_Waiting(number, job))
    for group in groups.values():
        yield from _in_batches_of_a_kind(group, most)


@contextmanager
def _quietly() -> Iterator[list[Exception]]:
    """Try some of a job's work ahead, and collect any error. The job repeats it in its own turn."""
    errors: list[Exception] = []
    try:
        with redirect_stdout(io.StringIO()), printing_warnings(lambda _: None):
            yield errors
    except Exception as error:
        errors.append(error.with_traceback(None))  # whose frames would hold a batch's memory


def _job(host: Host, overrides: Sequence[str]) -> Job:
    assert host.loader is not None and host.master is not None
    config = host.loader.load_sweep_config(host.master, overrides)
    return job_of(host.sweep, settings_of(config), overrides, expanded(config.hydra.sweep.dir))


def _what_must_be_equal(job: Job) -> str:
    """Return the job's settings but for those that a batch holds for each of its members."""
    settings = copy.deepcopy(job.config) | {"seed": None, "x0": None, "like": None}
    problem, solver = settings["problem"], settings["solver"]
    if isinstance(problem, dict) and isinstance(solver, dict):
        problem["gamma"] = solver["rho"] = None
        if all(not problem.get(key) or is_unset(problem[key]) for key in NEED_ONE_SCENE):
            problem["target"] = None
    return json.dumps(settings, sort_keys=True)


def _in_batches_of_a_kind(group: list[_Waiting], most: int | None) -> Iterator[int]:
    """Open the jobs one by one, and solve those of each kind whenever they fill a batch."""
    filling = defaultdict[Hashable, dict[Member, _Waiting]](dict)
    for waiting in group:
        member, size = None, 1
        with _quietly():
            member, size = _initialized(waiting.job, most) if len(group) > 1 else (None, 1)
        if member is None or not member.may_join:
            yield waiting.number
            continue
        filling[member.kind][member] = waiting
        if len(filling[member.kind]) >= size:
            yield from _solved(filling.pop(member.kind))
    for batch in filling.values():
        yield from _solved(batch)


def _initialized(job: Job, most: int | None) -> tuple[Member, int]:
    """Return the job as a member, and how many of its kind a batch should have."""
    with on_threads(share_of_cores(job.config["threads"], {})):
        solve_options, problem = solve_options_of(job), problem_of(job)
        member = Member.of(problem, solve_options, *starts_of(job, problem))
    rows, work = _ON_A_CPU if problem.device.type == "cpu" else _ON_A_GPU
    rows = min(rows, int(work / iteration_cost(problem).nanoseconds))
    return member, most or rows // len(member.initial.starts)


def _solved(batch: dict[Member, _Waiting]) -> Iterator[int]:
    """Solve a batch, or its halves if it fails or does not fit, and yield its jobs."""
    members, jobs = list(batch), [waiting.job for waiting in batch.values()]
    shares: list[BatchRow] = []
    if len(batch) == 1:
        yield batch[members[0]].number
        return
    with _quietly() as errors, on_threads(share_of_cores(jobs[0].config["threads"], {})):
        targets = [job.config["problem"].get("target") for job in jobs]
        differ = any(target != targets[0] for target in targets)
        shares = solve_together(problem_of(jobs[0]), members, differ)
    for error in errors:
        warn(
            f"A batch of {len(batch)} jobs failed, so they are solved in smaller batches or one "
            f"by one, which is slower. The cause was {type(error).__name__}: {error}"
        )
    if not shares:
        for half in (members[: len(members) // 2], members[len(members) // 2 :]):
            yield from _solved({member: batch[member] for member in half})
    for share in shares:
        if share.status != "interrupted":
            BATCHED_RESULTS[batch[share.member].job.folder] = share
            yield batch[share.member].number
    if any(share.status == "interrupted" for share in shares):
        raise KeyboardInterrupt
