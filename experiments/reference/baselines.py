"""What a careful engineer would write without this library, one problem at a time."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.fft
import scipy.optimize
import torch
from threadpoolctl import threadpool_limits

import nfunroll as nf
from nfunroll.problem.penalties import row_of
from nfunroll.scene.steering import Steering


class NumpyProblem:
    """The objective and a hand-written gradient, in float64.

    It takes the shortcuts that such an engineer would: one field for the value and the
    gradient, no copy of the steering, the summed spectrum for uniform lag weights, and
    matrix products where there are few lags.
    """

    def __init__(self, problem: nf.Problem, index: int = 0) -> None:
        steering = torch.as_tensor(problem.steering).to("cpu", torch.complex128)
        self.steering = steering.mT.contiguous().numpy()
        target = problem.target[index] if problem.batch_shape else problem.target
        self.target = np.broadcast_to(
            target.double().numpy(force=True), (problem.samples, problem.cells)
        ).copy()
        self.squares = problem.lag_weights.double().numpy(force=True) ** 2
        self.lags, self.uniform = np.flatnonzero(self.squares), np.ptp(self.squares) == 0
        m, n = self.shape = problem.antennas, problem.samples
        self.on_beam, self.on_sidelobes = float(problem.gamma), 1 - float(problem.gamma)
        if problem.scaling == "paper":
            self.on_sidelobes *= 2 * n
        else:
            self.on_beam /= (self.target**2).sum()
            random_wisl = 2 * m**2 * self.squares[1:] @ np.arange(n - 1, 0, -1)
            self.on_sidelobes /= random_wisl + self.squares[0] * m * (m - 1) * n

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its Euclidean gradient, ∂/∂Re + j·∂/∂Im."""
        (mismatch, beam), (wisl, sidelobes) = self._beam(x), self._sidelobes(x)
        value = self.on_beam * mismatch + self.on_sidelobes * wisl
        return value, 4 * self.on_beam * beam + 4 * self.on_sidelobes * sidelobes

    def _beam(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        a, y = self.steering, np.ascontiguousarray(scipy.fft.fft(x).T)
        there = y @ a if a.ndim == 2 else (y[:, None] @ a)[:, 0]
        error = there.real**2 + there.imag**2 - self.target
        weighted = there.conj() * error
        back = a @ weighted.T if a.ndim == 2 else (a @ weighted[..., None])[..., 0].T
        return float(np.vdot(error, error)), scipy.fft.ifft(back.conj(), norm="forward")

    def _sidelobes(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        m, n = self.shape
        if self.uniform:
            spectrum = scipy.fft.fft(x, 2 * n)
            summed = (spectrum.real**2 + spectrum.imag**2).sum(0)
            gradient = scipy.fft.ifft(spectrum * summed)[:, :n]
            return self.squares[0] * ((summed**2).mean() - m * n**2), self.squares[0] * gradient
        wisl, gradient, conjugate = 0.0, np.zeros_like(x), x.conj().T
        for lag in self.lags:
            r = x[:, : n - lag] @ conjugate[lag:]
            if lag == 0:
                np.fill_diagonal(r, 0)
            weight = self.squares[lag] / (2 if lag == 0 else 1)
            wisl += 2 * weight * np.vdot(r, r).real
            r *= weight
            gradient[:, : n - lag] += r @ x[:, lag:]
            gradient[:, lag:] += r.conj().T @ x[:, : n - lag]
        return wisl, gradient


def _dense(steering: Steering) -> torch.Tensor:
    return steering if isinstance(steering, torch.Tensor) else steering.dense()


class NumpyStreet(NumpyProblem):
    """The same for a code that repeats, with its gain and its sidelobes at the foci, and nulls."""

    def __init__(self, problem: nf.Problem, index: int = 0) -> None:
        assert problem.foci is not None and problem.nulls is not None
        places = [_dense(own[index % len(own)]) for own in (problem.foci.steerings, problem.nulls)]
        self.steering = torch.cat(places, 1).contiguous().numpy()
        m, n = self.shape = problem.antennas, problem.samples
        self.foci, self.gamma = len(problem.foci.gains), float(problem.gamma)
        self.full, self.on_nulls = m * n / self.foci, problem.null_weight / places[1].shape[1]
        squares = problem.lag_weights.numpy() ** 2
        self.levels = np.tile(
            np.maximum(squares, np.roll(squares[::-1], 1)), (self.foci, self.foci, 1)
        )
        np.fill_diagonal(self.levels[..., 0], 0)
        delays = problem.foci.delays[index % len(problem.foci.delays)]
        self.late = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(n)))
        nodes, shares = np.polynomial.legendre.leggauss(3)
        self.ramps = np.exp(2j * np.pi * problem.doppler * np.outer(nodes, np.arange(n)) / n)[
            :, None
        ]
        self.levels = (
            self.levels * shares[:, None, None, None] * (1 - self.gamma) / (n * self.levels.sum())
        )

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        n, foci = self.shape[1], self.foci
        fields = (self.steering @ scipy.fft.fft(x).T[..., None])[..., 0].T
        shares = (fields.real**2 + fields.imag**2).mean(1) / self.full
        value = self.gamma * ((1 - shares[:foci]) ** 2).mean() + self.on_nulls * shares[foci:].sum()
        slopes = np.full(len(shares), self.on_nulls)
        slopes[:foci] = 2 * self.gamma * (shares[:foci] - 1) / foci
        on_fields = fields * (slopes / (n * self.full))[:, None]
        factors = np.sqrt(n / (self.full * shares[:foci]))[:, None]
        second = fields[:foci] * factors
        signals, delayed = scipy.fft.ifft([second, second * self.late])
        first = (scipy.fft.fft(delayed * self.ramps) * self.late.conj())[:, :, None]
        lobes = scipy.fft.ifft(first * second.conj())
        taps = scipy.fft.fft(self.levels * lobes)
        on_delayed = (scipy.fft.ifft((taps * second).sum(2) * self.late) * self.ramps.conj()).sum(0)
        on_second = scipy.fft.fft(on_delayed) * self.late.conj() + (taps.conj() * first).sum((0, 1))
        back = scipy.fft.ifft(on_second)
        back -= signals * (signals.conj() * back).real.mean(1, keepdims=True)
        on_fields[:foci] += scipy.fft.fft(back * factors, norm="forward")
        spectrum = (on_fields.T.conj()[:, None] @ self.steering)[:, 0].T.conj()
        return value + (self.levels * np.abs(lobes) ** 2).sum(), 2 * scipy.fft.ifft(
            spectrum, norm="forward"
        )


class NumpyWithData(NumpyProblem):
    """The same with links and quadratics on the antennas, with or without a radar."""

    def __init__(self, problem: nf.Problem, index: int = 0) -> None:
        if problem.has_radar:
            super().__init__(problem, index)
        self.has_radar, self.shape = problem.has_radar, (problem.antennas, problem.samples)
        self.terms, self.index = problem.penalties, index

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = super().evaluate(x) if self.has_radar else (0.0, np.zeros_like(x))
        for term in self.terms:
            if isinstance(term, nf.Link):
                channel = row_of(term.channel, self.index)
                error = channel @ x - row_of(term.symbols, self.index)
                added, product = np.mean(np.abs(error) ** 2), channel.conj().T @ error / error.size
            else:
                assert isinstance(term, nf.Quadratic) and term.vector is None
                product = row_of(term.matrix, self.index) @ x
                added = np.vdot(x, product).real
            value, gradient = value + term.weight * added, gradient + 2 * term.weight * product
        return value, gradient


class _Spent(Exception):
    pass


@dataclass
class Trace:
    """The objective and the clock at each evaluation. It ends a run when the budget is spent."""

    budget: int
    values: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    _start: float = field(default_factory=time.perf_counter)

    def record(self, value: float) -> None:
        self.values.append(value)
        self.seconds.append(time.perf_counter() - self._start)
        if len(self.values) >= self.budget:
            raise _Spent

    def run(self, minimize: Callable[[], object]) -> "Trace":
        with contextlib.suppress(_Spent):
            minimize()
        return self

    def padded(self) -> tuple[np.ndarray, np.ndarray]:
        """The best value so far and the time, at each of `budget` evaluations."""
        missing = (0, self.budget - len(self.values))
        best = np.minimum.accumulate(self.values)
        return np.pad(best, missing, "edge"), np.pad(self.seconds, missing, "edge")


def scipy_lbfgs(problem: NumpyProblem, x0: np.ndarray, evaluations: int) -> Trace:
    """SciPy's L-BFGS-B on the phases."""
    trace = Trace(evaluations)

    def function(phases: np.ndarray) -> tuple[float, np.ndarray]:
        x = np.exp(1j * phases.reshape(problem.shape))
        value, gradient = problem.evaluate(x)
        trace.record(value)
        return value, (x.conj() * gradient).imag.ravel()

    options = {"maxiter": evaluations, "maxfun": evaluations, "ftol": 0, "gtol": 0}
    return trace.run(
        lambda: scipy.optimize.minimize(
            function, np.angle(x0).ravel(), jac=True, method="L-BFGS-B", options=options
        )
    )


class DenseCyPMLI:
    """The paper's matrices, formed literally in NumPy, with `eigvalsh` for λ.

    All that does not change between iterations is formed once, outside the timing.
    """

    def __init__(self, problem: nf.Problem, rho: float = 2.0) -> None:
        m, n = self.shape = problem.antennas, problem.samples
        steering = torch.as_tensor(problem.steering).numpy(force=True)
        fourier = np.exp(-2j * np.pi * np.outer(np.arange(n), np.arange(n)) / n)
        # Row (u, k) gives the field in that bin and cell, so G_uk is its outer product.
        self.rows = np.einsum("km,un->ukmn", steering, fourier).reshape(-1, m * n)
        self.adjoint = np.ascontiguousarray(self.rows.conj().T)
        self.target = np.broadcast_to(problem.target.numpy(force=True), (n, problem.cells)).ravel()
        lag = np.subtract.outer(np.arange(n), np.arange(n))
        toeplitz = problem.lag_weights.numpy(force=True)[np.abs(lag)]
        self.shifts = np.exp(1j * np.pi * np.arange(2 * n)[:, None, None] * lag / n) * toeplitz
        self.gamma, self.rho = float(problem.gamma), rho

    def step(self, x: np.ndarray) -> np.ndarray:
        vector, rho = x.ravel(), self.rho
        beam = (self.adjoint * (np.abs(self.rows @ vector) ** 2 - 2 * self.target)) @ self.rows
        shifted = np.hstack(list(self.shifts @ x.T))
        sidelobes = np.kron(np.eye(self.shape[0]), shifted @ shifted.conj().T)
        matrix = self.gamma * beam + (1 - self.gamma) * sidelobes
        border = -rho * vector[:, None]
        bordered = np.block([[matrix, border], [border.conj().T, 2 * rho * vector.size]])
        loading = np.linalg.eigvalsh(bordered)[-1]
        return np.exp(1j * np.angle((loading + rho) * vector - matrix @ vector)).reshape(x.shape)


Peer = Callable[[NumpyProblem, np.ndarray, int], Trace]


def run_peer(
    peer: Peer,
    problem: nf.Problem,
    starts: torch.Tensor,
    evaluations: int,
    kind: type[NumpyProblem] = NumpyProblem,
) -> tuple[np.ndarray, np.ndarray]:
    """At each evaluation, the geometric mean of the best values and the total time.

    The peer gets whichever number of BLAS threads suits it, and its set-up is not timed.
    """
    x0 = starts.numpy(force=True).astype(complex)

    def run(index: int, budget: int) -> tuple[np.ndarray, np.ndarray]:
        return peer(kind(problem, index), x0[index], budget).padded()

    trials = {}
    for threads in {1, torch.get_num_threads()}:
        with threadpool_limits(threads, "blas"):
            trials[threads] = min(run(0, min(evaluations, 20))[1][-1] for _ in range(2))
    with threadpool_limits(min(trials, key=trials.__getitem__), "blas"):
        values, seconds = np.stack([run(index, evaluations) for index in range(len(x0))], 1)
    return np.exp(np.log(values).mean(0)), seconds.sum(0)
