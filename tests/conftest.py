import gc
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hydra._internal.hydra import Hydra
from hypothesis import Phase, settings
from threadpoolctl import threadpool_limits

import nfunroll as nf
from nfunroll.cli.main import main
from tests import quick_hydra

# Shrinking a failing scene would take longer than a test may.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")
quick_hydra.install()
gc.set_threshold(20_000)

SMALL = {"array.antennas": 16, "band.samples": 24, "lags": [[1, 4]]}


def pytest_collection_finish():
    """Not on import, or the process that only hands out the tests would load PyTorch first."""
    import scipy.linalg  # noqa: F401  (loaded, so that its threads are limited too)
    import torch.fx.config

    torch.set_num_threads(1)  # the tests run side by side
    threadpool_limits(1, "blas")
    torch.fx.config.do_not_emit_stack_traces = True  # for each node of each traced graph
    gc.freeze()  # or every collection walks through all of PyTorch and Lightning


@pytest.fixture
def small():
    """A quick problem with a scene."""
    return nf.load_problem("focus", SMALL)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `nfunroll WORDS` in a fresh folder, and returns all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(words, code=0):
        words = words.split() if isinstance(words, str) else words
        with monkeypatch.context() as patch:
            # Hydra composes everything twice, first to see whether a config asks for a sweep.
            if not any("experiment" in word or "hydra" in word for word in words):
                patch.setattr(Hydra, "get_mode", lambda *_, **__: None)
            got = main(words)
        printed = "".join(capsys.readouterr())
        assert got == code, printed
        assert "Traceback" not in printed
        return printed

    return run


@pytest.fixture
def spawn(tmp_path):
    """Starts `nfunroll WORDS` as a process of its own."""
    started = []

    def start(words, **variables):
        environment = os.environ | {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"} | variables
        process = subprocess.Popen(
            [sys.executable, "-m", "nfunroll", *words.split()],
            cwd=tmp_path,
            env={name: value for name, value in environment.items() if value is not None},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            # A shell makes its background jobs ignore Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


@pytest.fixture(autouse=True)
def only_marked_tests_render(request, monkeypatch):
    """Elsewhere a figure is built, but saved as an empty file: rendering it takes half a second.

    A marked test that has the argument `picture` renders only the files whose names hold that.
    """
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    render, is_marked = Figure.savefig, request.node.get_closest_marker("draws")
    only = getattr(getattr(request.node, "callspec", None), "params", {}).get("picture", "")

    def save(figure, path, **options):
        is_wanted = is_marked and only in Path(path).name
        return render(figure, path, **options) if is_wanted else Path(path).touch()

    monkeypatch.setattr(Figure, "savefig", save)
    if not is_marked:
        monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)


@pytest.fixture
def read(tmp_path):
    def run(content, kind="waveform", name="file.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return nf.read(tmp_path / name, kind, **options)

    return run
