"""The network `general` on unseen problems, as the evaluations that SciPy needs to match it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

import nfunroll as nf
from experiments.reference.baselines import OurGradient, scipy_lbfgs
from experiments.support.families import families
from experiments.support.measuring import (
    UNSEEN,
    clock,
    geometric_mean,
    options,
    print_table,
    timed,
    to_match,
)
from nfunroll.training import Family

_LARGE = 30_000  # samples in all, from which a family gets a quarter of the problems


def drawn(family: Family, count: int) -> list[tuple[nf.Problem, torch.Tensor]]:
    """One at a time, so that each has its own number of foci."""
    first = family.draw(1, UNSEEN)
    count = max(1, count // 4) if first[1].numel() > _LARGE else count
    return [first, *(family.draw(1, UNSEEN + seed) for seed in range(1, count))]


def scipy_curve(
    family: Family, starts: list[torch.Tensor], evaluations: int
) -> tuple[np.ndarray, np.ndarray]:
    """At each evaluation, the geometric mean of the best values, and the mean time."""
    runs = []
    for seed, x0 in enumerate(starts):
        problem = OurGradient(family.draw(1, UNSEEN + seed, torch.complex128)[0])
        runs.append(scipy_lbfgs(problem, x0[0].numpy(force=True), evaluations).padded())
    values, seconds = np.stack(runs, 1)
    return geometric_mean(values, 0), seconds.mean(0)


def row(name: str, family: Family, given: dict[str, Any]) -> list[object]:
    each = drawn(family, given["problems"] * (4 if name in ("`focus`", "`paper`") else 1))
    problems, random = [p.to(given["device"]) for p, _ in each], [x0 for _, x0 in each]
    network = nf.UnrolledCyPMLI.load(given["checkpoint"])

    def run(checkpoint: Any, starts: list[Any]) -> float:
        pairs = enumerate(zip(problems, starts, strict=True))
        results = [
            nf.solve(p, "unrolled", x0=x0, seed=k, checkpoint=checkpoint) for k, (p, x0) in pairs
        ]
        return geometric_mean(torch.cat([result.objective for result in results]))

    none = [None] * len(each)
    others = [
        run(network, random),
        run(nf.UnrolledCyPMLI(model="general"), none),
        run("momentum", random),
    ]
    started = clock()
    ours, milliseconds = run(network, none), 1e3 * (clock() - started) / len(each)
    values, seconds = scipy_curve(family, random, given["evaluations"])
    own = [network.start(problem, seed) for seed, problem in enumerate(problems)]
    from_own = scipy_curve(family, own, given["evaluations"])[0]
    theirs = 1e3 * seconds[min((values > ours).sum(), len(values) - 1)]
    return [
        name,
        len(each),
        f"**{to_match(values, ours)}**",
        to_match(from_own, ours),
        *(to_match(values, objective) for objective in others),
        f"{milliseconds:.0f}",
        f"{'> ' * bool(values[-1] > ours)}{theirs:.0f}",
    ]


def latency(name: str, given: dict[str, Any]) -> list[str]:
    """Of one problem from a start that is at hand, as in a radar's frame."""
    problem = nf.load_problem(name, device=given["device"])
    network = nf.UnrolledCyPMLI.load(given["checkpoint"])
    x0, target = network.start(problem), problem.target.to(problem.device)
    with tempfile.TemporaryDirectory() as folder:
        network.export(problem, Path(folder, "network.pt2"))
        exported = torch.export.load(Path(folder, "network.pt2")).module()
    works = {
        "start": lambda: network.start(problem),
        "eager": lambda: network(problem, x0),
        "exported": lambda: exported(target, x0),
        "evaluations": lambda: [problem.value_and_gradient(x0) for _ in range(network.layers)],
    }
    with torch.inference_mode():
        return [f"`{name}`", *(f"{1e3 * timed(work, 15):.1f}" for work in works.values())]


def rows(given: dict[str, Any]) -> Iterator[list[object]]:
    for name, family in families().items():
        if given["only"] in name:
            yield row(name, family, given)


def main(arguments: list[str] | None = None) -> None:
    given = options(
        arguments,
        device="cpu",
        checkpoint="general",
        problems=16,
        evaluations=200,
        only="",
        latency=1,
    )
    header = [
        "family",
        "problems",
        "`general`",
        "against SciPy from its start",
        "from random phases",
    ]
    print_table([*header, "untrained", "`momentum`", "ms", "SciPy's ms"], rows(given))
    if given["latency"]:
        header = ["ms for", "its start", "eager", "exported", "30 evaluations alone"]
        print_table(header, (latency(name, given) for name in ("focus", "paper")))


if __name__ == "__main__":
    main()
