"""One radar behind saturated amplifiers: designed at its samples alone, and between them too."""

from dataclasses import replace

from matplotlib.figure import Figure

import nfunroll as nf
from experiments.support.harness import run_experiment
from nfunroll.metrics import as_array
from nfunroll.plots.amplifiers import draw_amplified
from nfunroll.plots.canvas import canvas
from nfunroll.problem import band_of


def plain_twin(problem: nf.Problem) -> nf.Problem:
    """Return the same radar sampled at its bandwidth, with a code and a zone as long in time."""
    band = band_of(problem)
    assert band is not None
    ratio, lags = band.rate_hz / band.bandwidth_hz, problem.lag_weights.nonzero()
    return problem.replace(
        band=replace(band, sample_rate_hz=None, samples=round(band.samples / ratio)),
        lags=[(1, round(int(lags.max()) / ratio))],
        require={key: problem.require[key] for key in ("sidelobes_db", "null_db")},
    )


def analyse(results: list[nf.Result]) -> Figure:
    (ours,) = results
    plain = nf.solve(plain_twin(ours.problem), iterations=len(ours.times))
    figure, panels = canvas(columns=3, size=(5.4, 4.2))
    for name, result in (("a plain design", plain), ("designed between the samples", ours)):
        draw_amplified(panels, as_array(result.waveform), result.problem, name)
        saturated = ", ".join(f"{key} {db:.1f}" for key, db in result.metrics["saturated"].items())
        print(f"{name}: peaks by {result.metrics['peak_to_average_db']:.1f} dB; {saturated}")
    return figure


def main(arguments: list[str] | None = None) -> None:
    tiny = ["solver.iterations=1", "problem.array.antennas=8", "problem.band.samples=128"]
    tiny += [f"problem.require.{key}_db=0" for key in ("sidelobes", "null", "out_of_band")]
    run_experiment("saturated", analyse, [*tiny, "problem.require.envelope_db=20"], arguments)


if __name__ == "__main__":
    main()
