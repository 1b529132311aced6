"""The matrix-free operators against the literal matrices."""

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st

import nfunroll as nf
from nfunroll.operators.beam import Beam
from nfunroll.operators.correlation import ByShifts, BySpectra
from nfunroll.operators.eigen import bound_on_blocks
from nfunroll.operators.gram_sidelobes import GramSidelobes
from nfunroll.operators.lifted_beam import LiftedBeam
from nfunroll.operators.mirrored_beam import MirroredBeam
from nfunroll.operators.phases import phase
from nfunroll.scene.steering import DelaySteering
from nfunroll.terms.paper_matrix import PaperMatrix
from nfunroll.terms.pattern import Mismatch
from nfunroll.terms.prepared import flatten, objective_of
from nfunroll.terms.sidelobes import Wisl
from tests.dense import random_case, unimodular

pytestmark = pytest.mark.filterwarnings("ignore:The zone asks more")  # as drawn zones may

cases = st.builds(
    random_case,
    m=st.integers(1, 5),
    n=st.integers(1, 11),
    k=st.sampled_from([1, 4, 13]),
    wideband=st.booleans(),
    lags=st.sampled_from(["any", "uniform", "few"]),
    gamma=st.sampled_from([0.0, 0.3, 0.9, 1.0]),
    weighted=st.booleans(),
    seed=st.integers(0, 999),
)


def close(got, expected, tolerance=1e-10):
    got, expected = np.asarray(got), np.asarray(expected)
    assert np.abs(got - expected).max() <= tolerance * max(np.abs(expected).max(), 1)


def matrix_at(case, x):
    objective, flat, _ = flatten(case.problem(), x)
    return PaperMatrix(objective, flat)


@given(cases)
@example(random_case(m=6, n=3))
@example(random_case(m=1, n=9, wideband=True))
@example(random_case(m=3, n=7, k=30, weighted=True))
def test_product_and_objective_match_the_dense_ones(case):
    x, z = unimodular(case.shape), unimodular(case.shape, 1) + 0.3
    matrix = matrix_at(case, x)
    close(matrix.apply(torch.tensor(z)[None]).flatten(), case.matrix(x) @ z.ravel())
    close(matrix.apply(matrix._x).flatten(), case.matrix(x) @ x.ravel())
    for waveform in (x, z):
        sidelobes = 2 * case.shape[1] * case.wisl(waveform)
        expected = case.gamma * case.mismatch(waveform) + (1 - case.gamma) * sidelobes
        close(case.problem().objective(waveform), expected)
    close(matrix.value, case.problem().objective(x))


@given(cases, st.sampled_from([0.0, 2.0, 500.0]))
@example(random_case(m=9, n=33, k=3), 2.0)  # large enough for Lanczos and for the Cholesky test
@example(random_case(m=13, n=13, k=2, gamma=1.0), 0.0)
@example(random_case(m=13, n=13, k=1, gamma=0.0, lags="few"), 500.0)
def test_eig_is_the_eigenvalue_and_bound_is_never_below(case, rho):
    x = unimodular(case.shape)
    matrix, expected = matrix_at(case, x), case.loading(x, rho)
    rho = torch.tensor([rho], dtype=torch.float64)
    close(matrix.loading("eig", rho), expected)
    assert matrix.loading("bound", rho) >= expected - 1e-10 * max(abs(expected), 1)


def test_top_block_eigenvalue_misses_no_block():
    blocks = torch.tensor(unimodular((5, 40, 8, 8)))
    blocks = (blocks + blocks.mH).requires_grad_()
    expected = torch.linalg.eigvalsh(blocks)[..., -1].amax(-1)
    close(bound_on_blocks(blocks.detach()), expected.detach())
    gradients = (
        torch.autograd.grad(top.sum(), blocks)[0] for top in (bound_on_blocks(blocks), expected)
    )
    close(*gradients)


@given(cases, st.sampled_from([2, 6, np.inf]), st.booleans())
def test_the_gradient_agrees_with_autograd(case, order, notched):
    bands = [(0.1, 0.3)] * (notched and case.shape[1] > 1)
    objective, x, _ = flatten(case.problem(stop_bands=bands), unimodular(case.shape) + 0.2)
    objective, x = objective.with_order(order), x.requires_grad_()
    value = objective.value(x)
    evaluation = objective.evaluate(x.detach())
    close(evaluation.value, value.detach())
    close(4 * evaluation.gradient, torch.autograd.grad(value.sum(), x)[0])


@given(cases, st.sampled_from([2, 6]), st.booleans())
def test_the_table_of_moves_is_exact(case, order, notched):
    bands = [(0.1, 0.3)] * (notched and case.shape[1] > 1)
    objective, x, _ = flatten(case.problem(stop_bands=bands), unimodular(case.shape))
    objective, deltas = objective.with_order(order), torch.tensor(unimodular(x.shape, 1)) - x
    value, change = objective.changes(x, deltas[None])
    moved = x + torch.eye(x.numel()).reshape(-1, *case.shape) * deltas
    close(value + change.flatten(), objective.value(moved), 1e-9)


@pytest.mark.parametrize("lags", [[0], [0, 1, 2], [2, 5, 8], list(range(9))])
def test_both_correlators_agree_in_any_block_size(lags):
    x, z = torch.tensor(unimodular((2, 3, 9))), torch.tensor(unimodular((2, 4, 9), 1))
    results = []
    for way in (ByShifts(lags), BySpectra(lags, 9, 1, x.device)):
        ahead, behind = way.correlate(z, way.prepare(x)), way.correlate(x, way.prepare(z))
        results.append((ahead, way.spread(ahead, behind, way.prepare(x))))
    for by_shifts, by_spectra in zip(*results, strict=True):
        close(by_shifts, by_spectra)


@given(cases)
def test_the_gram_way_agrees_with_the_correlations(case):
    case.gamma = 0.5
    objective, x, _ = flatten(case.problem(), unimodular((2, *case.shape)) + 0.2)
    gram = GramSidelobes(
        torch.tensor(case.lag_weights), case.shape[0], objective.find(Wisl).sidelobes.lags, 99
    )
    for got, expected in zip(
        gram.evaluate(x), objective.find(Wisl).sidelobes.evaluate(x), strict=True
    ):
        close(got, expected)


def test_normalized_objective_and_peak_follow_their_definitions():
    case = random_case(weighted=True, lags="few")
    x, energy = unimodular(case.shape), (case.cell_weights * case.target**2).sum()
    beam, sidelobes = case.gamma * case.mismatch(x) / energy, case.sidelobes(x)
    scale = (1 - case.gamma) / case.random_wisl()
    close(case.problem("normalized").objective(x), beam + scale * case.wisl(x))
    peak = case.problem("normalized", sidelobe_norm="peak").objective(x)
    close(peak, beam + scale * len(sidelobes) * sidelobes.max() ** 2)


def test_few_antennas_are_lifted_and_keep_a_perfect_match_at_zero():
    case = random_case(m=2, n=8, k=20, gamma=1.0)
    x = unimodular(case.shape)
    case.target = case.problem().beampattern(x).numpy()
    assert isinstance(objective_of(case.problem()).find(Mismatch).beam, LiftedBeam)
    assert case.problem("normalized").objective(x) < 1e-28


@pytest.mark.parametrize("weighted", [False, True])
def test_a_symmetric_array_is_mirrored_and_any_other_is_not(weighted):
    changes = {"array.antennas": 33, "band.samples": 40}
    if weighted:
        changes["cell_weights"] = [{"angles_deg": [10, 14], "weight": 3}]
    scene = nf.load_problem("thz", changes, precision="complex128")
    targets = np.random.default_rng(0).random((2, 40, scene.cells)) * 99
    for target, errors in ((targets, 0), (targets[0], 0), (targets[0], 1e-9)):
        steering = scene.steering * torch.tensor(1 + errors * np.arange(33))
        problem = nf.Problem(steering, target, scene.lag_weights, cell_weights=scene.cell_weights)
        objective, x, _ = flatten(problem, unimodular((3, 2, 33, 40)))
        assert isinstance(objective.find(Mismatch).beam, MirroredBeam) == (errors == 0)
        excess = torch.arange(6.0)
        for got, plain in zip(
            objective.find(Mismatch).beam.evaluate(x, excess),
            Beam.evaluate(objective.find(Mismatch).beam, x, excess),
            strict=True,
        ):
            close(got, plain)


def test_a_term_of_weight_zero_is_not_built():
    assert objective_of(random_case(gamma=0.0).problem()).find(Mismatch) is None
    assert objective_of(random_case(gamma=1.0).problem()).find(Wisl) is None


@pytest.mark.parametrize("samples", [41, 64])
def test_steering_on_the_fly_gives_what_stored_steering_does(samples):
    changes = {"array.antennas": 40, "band.samples": samples}
    stored = nf.load_problem("thz", changes, precision="complex128")
    lazy = nf.load_problem("thz", changes, precision="complex128", memory_gb=0.03)
    assert isinstance(lazy.steering, DelaySteering) and torch.is_tensor(stored.steering)
    x = unimodular((40, samples))
    for solver in ("lbfgs", "exact"):
        close(*(nf.solve(p, solver, x0=x, iterations=2).waveform for p in (lazy, stored)), 1e-9)


def test_blocks_change_neither_values_nor_gradients():
    case, results = random_case(k=30, wideband=True), []
    for block_bytes in (1, 10**9):
        inputs = [
            torch.tensor(v, requires_grad=True) for v in (case.steering, unimodular((2, 3, 8)))
        ]
        beam = Beam(inputs[0], torch.tensor(case.target)[:, None], None, block_bytes)
        outputs = (*beam.evaluate(inputs[1]), *beam.linearize(inputs[1]), beam.pattern(inputs[1]))
        gradients = torch.autograd.grad(sum(out.real.sum() for out in outputs), inputs)
        results.append([value.detach().resolve_conj() for value in (*outputs, *gradients)])
    for blocked, whole in zip(*results, strict=True):
        close(blocked, whole)


def test_phase_of_zero_is_one_with_a_finite_gradient():
    z = torch.tensor([0, 1e-20j, 3e30], dtype=torch.complex64, requires_grad=True)
    close(phase(z).detach(), [1, 1j, 1], 1e-6)
    assert torch.autograd.grad(phase(z).real.sum(), z)[0].isfinite().all()
