"""`Minimum`: the gradient through a converged solve."""

import pytest
import torch

import nfunroll as nf
from tests.dense import unimodular

X0, SECOND = torch.tensor(unimodular((2, 6, 12))), torch.eye(6, dtype=torch.float64)[1]
LAGS = torch.arange(12, dtype=torch.float64)


def focused(shift=0.0, **options):
    array = nf.Array(positions_m=(torch.arange(6).double() - 2.5 + shift * SECOND) / 1000)
    grid = nf.Grid(nf.spaced(-60, 60, 21), [0.01, 0.02])
    band, focus = nf.Band(140e9, 4e9, 12), nf.Focus(21, 0.02)
    scene = nf.Scene(array, band, grid, focus, wideband=False, lags=[(1, 4)])
    return nf.Problem.from_scene(scene, **{"gamma": 0.9} | options)


def one_code(change):  # whose objective a shift in frequency leaves as it is
    return nf.Problem(torch.ones(1, 1, dtype=torch.complex64), [0], 1 + change * (LAGS == 2), 0)


def drawn_to(weight):  # which a common phase does change
    near = nf.Penalty(lambda x: (1 + weight) * (x - X0[0]).abs().square().mean((1, 2)), 0.05)
    return focused(penalties=[near], precision="complex128")


def loss(x):
    return (x[..., 0, 2:] * x[..., -1, :-2].conj()).real.sum() + x[..., 0, 0].real.sum()


@pytest.mark.parametrize("posed", [focused, one_code, drawn_to])
def test_the_gradient_is_that_of_finite_differences(posed):
    layer, at = nf.Minimum(), torch.zeros((), dtype=torch.float64, requires_grad=True)
    problem = posed(at)
    x = layer(problem, X0[:, : problem.antennas])
    assert x.dtype == problem.dtype
    loss(x).backward()
    above, below = (loss(layer(posed(at.detach() + h), x.detach())) for h in (2e-3, -2e-3))
    assert float(at.grad) == pytest.approx(float(above - below) / 4e-3, rel=0.02)


def test_what_autograd_keeps_does_not_grow_with_the_iterations():
    def kept(iterations):
        problem, sizes = focused(torch.zeros((), requires_grad=True)), []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda t: sizes.append(t.nbytes), lambda t: t
        ):
            nf.Minimum(iterations, tolerance=100)(problem, X0)
        return sum(sizes)

    assert 0 < kept(3) == kept(60)


def test_it_warns_where_either_solve_falls_short():
    with pytest.warns(nf.DesignWarning, match="not converged in 5 iterations"):
        nf.Minimum(5)(focused(), X0)
    weights = torch.ones(12, dtype=torch.float64, requires_grad=True)
    on_the_bound = nf.Problem(torch.ones(1, 6, dtype=torch.complex128), [0], weights, 0)
    x = nf.Minimum()(on_the_bound, X0[0])
    on_the_bound.objective(x).backward(retain_graph=True)  # which is as flat as the minimum
    assert weights.grad[0] > 0 and weights.grad.abs().max() < 2
    with pytest.warns(nf.DesignWarning, match="backward pass.*flat"):
        loss(x).backward()


@pytest.mark.parametrize("option", [{"phase_levels": 4}, {"require": {"sidelobes_db": -9}}])
def test_it_refuses_by_name_what_has_no_smooth_minimum(option):
    with pytest.raises(nf.InputError, match=f"Minimum.*{next(iter(option))}"):
        nf.Minimum()(focused(**option), X0)
