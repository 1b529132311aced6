"""How often a new waveform for each frame meets the requirements of `track`, and how fast."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import torch

import nfunroll as nf
from experiments.reference import definitions
from experiments.support.measuring import UNSEEN, in_db, options, timed
from experiments.support.results import publish

_HEADER = ["method", "frames met", "median sidelobe", "worst", "ms a frame", "largest difference"]
_ANGLES_DEG, _RANGES_M = (-50, 50), (0.3, 3)
_RESOLVED = 4 / 64  # in the sine of the angle: a beam's width between its nulls
Design = Callable[[np.ndarray, nf.Problem], Any]


def frames(base: nf.Problem, count: int) -> Iterator[tuple[np.ndarray, nf.Problem]]:
    rng = np.random.default_rng(UNSEEN)
    while count:
        places = rng.uniform(*_ANGLES_DEG, 2), rng.uniform(*_RANGES_M, 2), np.zeros(2)
        foci = np.stack(places, 1, dtype=np.float32)
        if np.ptp(np.sin(np.radians(foci[:, 0]))) >= _RESOLVED:
            count -= 1
            yield foci, base.replace(target=[nf.Focus(*at) for at in foci.tolist()])


def methods(base: nf.Problem, checkpoint: str, iterations: int) -> dict[str, tuple[str, Design]]:
    network, earlier = nf.UnrolledCyPMLI.load(checkpoint), nf.solve(base, iterations=5 * iterations)
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("pt2", "onnx"):
            network.export(base, Path(folder, f"track.{ending}"))
        program = torch.export.load(Path(folder, "track.pt2")).module()
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = torch.get_num_threads()
        session = onnxruntime.InferenceSession(Path(folder, "track.onnx"), settings)

    def solved(_: np.ndarray, problem: nf.Problem, **how: Any) -> torch.Tensor:
        return nf.solve(problem, **how).waveform

    return {
        "layers": ("the layers, in PyTorch", lambda _, problem: network(problem)),
        "pt2": ("as a `.pt2` program", lambda foci, _: program(torch.tensor(foci))),
        "onnx": ("in ONNX Runtime", lambda foci, _: session.run(None, {"foci": foci})[0] @ [1, 1j]),
        "descent": (
            f"with a descent, to {iterations} iterations",
            partial(solved, checkpoint=checkpoint, iterations=iterations),
        ),
        "like": ("`like=`, 30 iterations", partial(solved, like=earlier, iterations=30)),
    }


@torch.no_grad()
def rows(given: dict[str, Any], figures: dict[str, str]) -> Iterator[list[str]]:
    base = nf.load_problem("track")
    each, of_layers = list(frames(base, given["frames"])), None
    for key, (label, design) in methods(base, given["checkpoint"], given["iterations"]).items():
        waveforms = np.array([np.asarray(design(*frame)) for frame in each])
        of_layers = waveforms if of_layers is None else of_layers
        true = [
            definitions.judged(problem, x) for (_, problem), x in zip(each, waveforms, strict=True)
        ]
        levels, gains = (np.array([one[name] for one in true]) for name in ("sidelobes_db", "gain"))
        met = (levels <= base.require["sidelobes_db"]) & (gains >= base.require["gain"])
        milliseconds = 1e3 * np.median([timed(partial(design, *frame), 1) for frame in each[:15]])
        difference = f"{np.abs(waveforms - of_layers).max():.0e}" * (key in ("pt2", "onnx"))
        figures |= {key: f"{met.mean():.1%}", f"{key}_ms": f"{milliseconds:.0f}"}
        summary = in_db(np.median(levels)), in_db(levels.max())
        yield [label, figures[key], *summary, figures[f"{key}_ms"], difference]


def main(arguments: list[str] | None = None) -> None:
    given, figures = (
        options(arguments, frames=200, iterations=108, checkpoint="track"),
        dict[str, str](),
    )
    publish("tracker", _HEADER, rows(given, figures), figures, given)


if __name__ == "__main__":
    main()
