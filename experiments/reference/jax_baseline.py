"""The same objective in JAX, with optax's L-BFGS in one `jit`. It needs the extra nfunroll[jax]."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from experiments.reference.baselines import NumpyProblem


def compiled_lbfgs(
    problem: NumpyProblem, iterations: int
) -> Callable[[NumpyProblem, np.ndarray], tuple[np.ndarray, float]]:
    """A run's values and its seconds, for any narrowband problem that differs in its target."""
    steering, (m, n) = jnp.asarray(problem.steering, jnp.complex64), problem.shape

    def power(z: jax.Array) -> jax.Array:
        return z.real**2 + z.imag**2

    def wisl(x: jax.Array) -> jax.Array:
        if problem.uniform:  # less its constant part, which float32 could not carry
            ripple = power(jnp.fft.fft(x, 2 * n)).sum(0) - m * n
            return problem.squares[0] * ((ripple**2).mean() + m * (m - 1) * n**2)
        sums = [power(x[:, : n - lag] @ x[:, lag:].conj().T).sum() for lag in problem.lags]
        return 2 * jnp.stack(sums) @ problem.squares[problem.lags]

    @jax.jit
    def run(start: jax.Array, target: jax.Array, on_beam: float) -> jax.Array:
        def objective(phases: jax.Array) -> jax.Array:
            x = jnp.exp(1j * phases)
            mismatch = ((power(jnp.fft.fft(x).T @ steering) - target) ** 2).sum()
            return on_beam * mismatch + problem.on_sidelobes * wisl(x)

        solver, evaluate = optax.lbfgs(), optax.value_and_grad_from_state(objective)

        def step(carried: Any, _: None) -> tuple[Any, jax.Array]:
            phases, state = carried
            value, gradient = evaluate(phases, state=state)
            move, state = solver.update(
                gradient, state, phases, value=value, grad=gradient, value_fn=objective
            )
            return (phases + move, state), value

        return jax.lax.scan(step, (start, solver.init(start)), length=iterations)[1]

    def timed_run(one: NumpyProblem, x0: np.ndarray) -> tuple[np.ndarray, float]:
        given = jnp.asarray(np.angle(x0), jnp.float32), jnp.asarray(one.target, jnp.float32)
        started = time.perf_counter()
        values = np.asarray(run(*given, float(one.on_beam)))
        return values, time.perf_counter() - started

    return timed_run
