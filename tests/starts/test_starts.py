"""The textbook's sequences, and the starts that `auto` builds."""

import numpy as np
import pytest

import nfunroll as nf
from nfunroll.starts import textbook
from tests.dense import unimodular


def periodic_peak(codes):
    spectra = np.fft.fft(codes)
    sizes = np.abs(np.fft.ifft(spectra[:, None] * spectra.conj()))
    sizes[np.arange(len(codes)), np.arange(len(codes)), 0] = 0
    return round(sizes.max(), 6)


def codes(m, n, **changes):
    return nf.load_problem("codes", {"array.antennas": m, "band.samples": n, **changes})


@pytest.mark.parametrize(
    ("family", "count", "samples", "peak"),
    [
        (textbook.gold, 33, 31, 9),
        (textbook.gold, 129, 127, 17),
        (textbook.gold, 20, 255, 33),
        (textbook.gold, 9, 511, 33),
        (textbook.gold, 40, 1023, 65),
        (textbook.kasami, 16, 255, 17),
        (textbook.kasami, 32, 1023, 33),
        (textbook.zadoff_chu, 6, 61, round(61**0.5, 6)),
    ],
)
def test_each_family_has_its_published_peak(family, count, samples, peak):
    found = family(count, samples)
    assert found.shape == (count, samples) and periodic_peak(found) == peak


def test_single_codes_have_their_published_figures():
    assert periodic_peak(textbook.frank(64)) == periodic_peak(textbook.zadoff_chu(1, 60)) == 0
    assert periodic_peak(textbook.m_sequence(127)) == periodic_peak(textbook.legendre(103)) == 1
    assert nf.measure(textbook.legendre(1009))["merit_factor"] == pytest.approx(6, abs=0.15)
    assert [round(nf.measure(textbook.barker(n))["peak_auto"]) for n in (3, 4, 5, 7, 11, 13)] == [
        1
    ] * 6
    assert textbook.kasami(17, 255) is textbook.gold(130, 127) is textbook.frank(60) is None


@pytest.mark.parametrize("samples", [1024, 1000])
def test_one_code_reaches_a_merit_factor_of_250(samples):
    result = nf.solve(codes(1, samples))
    assert result.metrics["merit_factor"] >= 250 and result.start != "random phases"


def test_one_code_reaches_its_peak():
    assert (
        nf.solve(codes(1, 1024, sidelobe_norm="peak"), iterations=1500).metrics["peak_sidelobe_db"]
        <= -53.5
    )


@pytest.mark.parametrize(
    ("m", "n", "name", "peak"),
    [(4, 127, "Gold", 17), (9, 255, "Kasami", 17), (1, 63, "an m-sequence", 1)],
)
@pytest.mark.parametrize("iterations", [0, 12])
def test_auto_never_ends_behind_a_binary_family(m, n, name, peak, iterations):
    problem = codes(m, n, phase_levels=2, correlation="periodic", sidelobe_norm="peak")
    result = nf.solve(problem, iterations=iterations)
    assert periodic_peak(result.waveform.numpy().astype(complex)) <= peak and result.start == name


@pytest.mark.parametrize(
    ("name", "iterations", "share"), [("focus", 15, 0.7), ("paper", 15, 0.97), ("thz", 15, 0.9)]
)
@pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")
def test_steered_chirps_are_ahead_of_random_phases(name, iterations, share):
    own, random = (
        nf.solve(nf.load_problem(name), iterations=iterations, constructions=c)
        for c in (True, False)
    )
    assert (own.start, random.start) == ("steered chirps", "random phases")
    assert own.objective < share * random.objective


def test_without_constructions_every_start_is_the_seeds_random_phases(command):
    for problem in (codes(1, 64), nf.load_problem("focus", {"match": "foci"})):
        result = nf.solve(problem, iterations=0, seed=3, constructions=False)
        np.testing.assert_allclose(result.waveform, unimodular(result.waveform.shape, 3), atol=1e-6)
    words = "solve problem=codes problem.array.antennas=1 solver.iterations=3 plots=false"
    assert "started from  random phases" in command(f"{words} constructions=false out=off")
    assert "random phases" not in command(f"{words} out=on")
    assert nf.load_result("off").start == "random phases"
