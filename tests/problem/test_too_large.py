"""What is too large is refused before any work, by the key that is at fault."""

import numpy as np
import pytest
import torch

import nfunroll as nf
from nfunroll._support import memory
from nfunroll.terms.prepared import objective_of
from nfunroll.terms.sidelobes import Wisl

pytestmark = pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
SPOT = "solve problem=crossing problem.target.foci.1"
ECHO = "simulate waveform=x.npy problem=focus targets=[{angle_deg:0,range_m:1,speed_mps:1}]"


@pytest.fixture(autouse=True)
def six_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limits", lambda _: [6e9])
    memory.total_memory.cache_clear()
    yield
    memory.total_memory.cache_clear()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("solve problem=track problem.array.antennas=20000", "Lower array.antennas"),
        ("solve problem=thz problem.array.antennas=2000", "10 s. Lower array.antennas"),
        ("solve problem=thz problem.band.samples=1000000", "Lower band.samples"),
        ("solve problem=thz problem.band.samples=1000000000", "Lower band.samples"),
        ("solve problem=track problem.band.samples=10000000", "Lower band.samples"),
        (
            "solve problem=thz problem.grid.ranges_m.count=100000",
            "Lower the count of grid.ranges_m",
        ),
        ("solve problem=street problem.array.spacing_m=1.07", "Lower array.spacing_m"),
        (
            "solve problem=pmcw problem.max_speed_mps=9e5 problem.band.samples=8000",
            "Lower max_speed_mps",
        ),
        ("solve problem=paper solver=exact problem.band.samples=1024 starts=200", "Lower starts"),
        (
            "solve problem=track problem.chains=4 problem.shifter_levels=1000000000",
            "shifter_levels is",
        ),
        (f"{SPOT}.width_deg=130", "width_deg=130 makes"),
        (f"{SPOT}.depth_m=3.9999", "depth_m=3.9999 makes"),
        (f"{SPOT}.range_m=1e300", "range_m must be"),
        ("solve problem=track problem.tolerances.delay_s=1e30", "delay_s=1e+30 is"),
        ("solve problem=paper solver=exact solver.rho=1e300", "rho must be"),
        ("solve problem=focus threads=100000", "Lower threads"),
        ("train data.batch_size=100000000", "error: batch_size is"),
        ("train data.held_out_batches=100000000", "held_out_batches"),
        ("train model.layers=1000000000", "layers is"),
        ("train model.layers=9000 model.gradient=backprop data.batch_size=64", "Lower layers"),
        ("train data.families.0.foci=[1,100000000]", "foci go up to"),
        ("train problem=track model=steered data.families.0.foci=[1,900]", "900 numbers of foci"),
        ("train trainer.devices=100000", "Lower trainer.devices"),
        ("train trainer.num_nodes=2", "num_nodes is 2"),
        (f"{ECHO} periods=1000000000", "periods is"),
        (f"{ECHO} interval_s=1e30", "interval_s"),
        (f"{ECHO} filter=mismatched taps=1000000000", "Lower taps"),
        (f"{ECHO} problem.receivers.antennas=1000000", "fewer receivers (1,000,000)"),
    ],
)
def test_the_key_at_fault_is_named(command, monkeypatch, words, said):
    monkeypatch.delenv("MASTER_ADDR", raising=False)
    np.save("x.npy", np.ones((16, 64), complex))
    assert said in command(words, 2)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("street", {"array.antennas": 1024, "band.samples": 4096}),
        ("crossing", {"array.antennas": 1024, "band.samples": 4096}),
        ("crossing", {"array.antennas": 32, "array.rows": 32}),
        ("crossing", {"target.foci.0.width_deg": 20, "correlation": "aperiodic"}),
        ("thz", {"array.antennas": 256, "band.samples": 1024}),
        ("pmcw", {"array.antennas": 32, "band.samples": 16384}),
        ("track", {"array.spacing_m": 0.03}),
        ("codes", {"array.antennas": 1024, "band.samples": 4096}),
    ],
)
def test_the_largest_real_radars_are_let_through(monkeypatch, name, changes):
    class LetThrough(Exception):
        pass

    def stop(_):
        raise LetThrough

    monkeypatch.setattr("nfunroll.problem.arguments_from_scene", stop)
    with pytest.raises(LetThrough):
        nf.load_problem(name, changes)


def test_a_limit_can_be_lifted_and_never_bars_a_stored_result(monkeypatch, small, tmp_path):
    with monkeypatch.context() as patch:
        patch.setenv("NFUNROLL_NO_LIMITS", "1")
        nf.save_result(nf.solve(small.replace(phase_levels=2**21), iterations=0), tmp_path)
    assert nf.load_result(tmp_path).problem.phase_levels == 2**21
    with pytest.raises(nf.InputError, match="phase_levels is 2,097,152.*NFUNROLL_NO_LIMITS"):
        small.replace(phase_levels=2**21)


@pytest.mark.parametrize(
    "changes",
    [{"require": {"gain": 0.1}}, {"require": {"gain": 0.1}, "chains": 4}, {"phase_levels": 2}],
)
def test_a_cap_of_any_size_just_runs(changes):
    problem = nf.load_problem("focus", {"array.antennas": 8, "band.samples": 12, "lags": [[1, 2]]})
    result = nf.solve(problem.replace(**changes), iterations=10**20, tolerance=1e-2)
    assert result.status == "converged"


def test_the_estimate_for_the_eigenvalue_holds_its_block_across_the_bins():
    problem = nf.load_problem("paper", {"band.samples": 1024}, memory_gb=0.15)
    nf.solve(problem, "exact", starts=4, iterations=0, loading="bound")
    with pytest.raises(nf.InputError, match=r"needs about 0\.2[4-9]"):  # of which it takes 0.24 GB
        nf.solve(problem, "exact", starts=4, iterations=0)


def test_one_weight_on_every_lag_needs_no_table_of_the_pairs():
    problem = nf.Problem(torch.ones(1, 64), [0], torch.ones(256), gamma=0)
    held = vars(objective_of(problem).find(Wisl).sidelobes).values()
    assert max(value.numel() for value in held if isinstance(value, torch.Tensor)) == 256
