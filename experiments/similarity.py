"""The users' sum rate against the similarity to a chirp, beside SciPy and published points.

The setting and the points are those of Figure 9 in F. Liu, L. Zhou, C. Masouros, A. Li, W. Luo and
A. Petropulu, "Toward Dual-functional Radar-Communication Systems: Optimal Waveform Design" (2018).
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import nfunroll as nf
from experiments.reference.baselines import NumpyWithData
from experiments.support.results import quote
from nfunroll.plots.canvas import canvas, finish, save
from nfunroll.training import Family

# Their branch and bound's sum rate at each similarity, as read off the plot.
PUBLISHED = {0.43: 4.0, 0.81: 7.0, 1.0: 9.3, 1.19: 11.8, 1.38: 13.3, 1.95: 13.8}
SETTING = {"array": {"antennas": 16}, "band": {"samples": 20}, "link": {"users": 4, "noise": 0.1}}
SETTING_OF_REFERENCE = {"similar_to": "chirps", "similarity": 2}
_NEGLIGIBLE = 1e-3  # an error so far below the noise that its ratio to another means nothing


def scipy_bounded(problem: nf.Problem, row: int) -> np.ndarray:
    """Run SciPy's L-BFGS-B from the reference, with bounds on each sample's phase."""
    terms, reference = NumpyWithData(problem, row), np.asarray(problem.similar_to, complex)

    def value_and_slope(turns: np.ndarray) -> tuple[float, np.ndarray]:
        x = reference * np.exp(1j * turns.reshape(reference.shape))
        value, gradient = terms.evaluate(x)
        return value, (x.conj() * gradient).imag.ravel()

    bounds = [2 * np.arcsin(np.array([-0.5, 0.5]) * problem.similarity)] * reference.size
    found = minimize(value_and_slope, np.zeros(reference.size), jac=True, bounds=bounds)
    return reference * np.exp(1j * found.x.reshape(reference.shape))


def results_of(problem: nf.Problem) -> dict[str, nf.Result]:
    by_scipy = np.array([scipy_bounded(problem, row) for row in range(problem.batch_shape[0])])
    results = {"SciPy's bounded L-BFGS-B": nf.solve(problem, "exact", x0=by_scipy, iterations=0)}
    return results | {solver: nf.solve(problem, solver) for solver in ("exact", "auto")}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m experiments.similarity")
    parser.add_argument("--tiny", action="store_true", help="a form that takes seconds")
    parser.add_argument("--out", type=Path, default=Path("outputs/similarity"))
    options = parser.parse_args(arguments)
    channels = Family(SETTING | SETTING_OF_REFERENCE).draw(1 if options.tiny else 50)[0]
    similarities = list(PUBLISHED)[: 1 if options.tiny else None]
    rates: dict[str, list[float]] = {}
    excess: dict[str, list[float]] = {}
    for similarity in similarities:
        results = results_of(channels.replace(similarity=similarity))
        errors = {name: float(result.objective.mean()) for name, result in results.items()}
        baseline = max(next(iter(errors.values())), _NEGLIGIBLE)
        for name, result in results.items():
            rate = float(np.mean([metrics["sum_rate"] for metrics in result.metrics]))
            rates.setdefault(name, []).append(rate)
            excess.setdefault(name, []).append(errors[name] / baseline - 1)
            print(f"similarity {similarity:g}, {name}: error {errors[name]:.4g}, rate {rate:.2f}")
    figure, (axes,) = canvas(1, 1)
    for (name, values), style in zip(rates.items(), ("-", "--", ":"), strict=True):
        axes.plot(similarities, values, style, label=name)
    axes.plot(list(PUBLISHED), list(PUBLISHED.values()), "ko", label="Liu et al. (2018)")
    finish(axes, "similarity: the largest distance from the chirp", "sum rate (bit/s/Hz)")
    options.out.mkdir(parents=True, exist_ok=True)
    save(figure, options.out / "similarity", ("png", "pdf"))
    if not options.tiny:
        quote("similarity", {name: f"{1 + max(excess[name]):.3f}" for name in ("exact", "auto")})


if __name__ == "__main__":
    main()
