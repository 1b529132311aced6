"""The definitions of docs/radar.md in plain NumPy, written apart from the operators.

The tests and the benchmarks judge designs by these.
"""

from dataclasses import replace
from functools import cache, lru_cache
from itertools import product

import numpy as np
import scipy

import nfunroll as nf

Array = np.ndarray
Cell = tuple[float, float, float]  # angle, elevation and range
DELAYS_A_SAMPLE = 8
_gauss = cache(np.polynomial.legendre.leggauss)


def point_at(angle_deg: float, elevation_deg: float, range_m: float) -> Array:
    angle, elevation = np.radians([angle_deg, elevation_deg])
    across, ahead = np.sin(angle) * np.cos(elevation), np.cos(angle) * np.cos(elevation)
    return range_m * np.array([across, np.sin(elevation), ahead])


def amplitudes(scene: nf.Scene, cell: Cell, hertz: Array) -> Array:
    """(frequencies, M), of cosine or piston elements. Spreading is over that from the origin."""
    rays = point_at(*cell) - scene.positions_m.detach().numpy()
    distances, element = np.linalg.norm(rays, axis=1), scene.array.element or {}
    cosines, gains = rays[:, 2] / distances, np.ones((len(hertz), len(rays)))
    if "cosine" in element:
        gains = gains * cosines.clip(0) ** element["cosine"]
    if "piston_m" in element:
        sizes = 2 * np.pi * element["piston_m"] * hertz / scene.band.wave_speed_mps
        z = np.outer(sizes, np.sqrt(1 - cosines**2)).clip(1e-9)
        gains = 2 * scipy.special.j1(z) / z
    if (known := scene.array.calibration) is not None:
        gains = gains * known.numpy() / np.sqrt(np.mean(np.abs(known.numpy()) ** 2))
    return gains * (cell[2] / distances if scene.spreading else 1)


def steering(scene: nf.Scene, cell: Cell, hertz: Array) -> Array:
    """(frequencies, M), spherical."""
    paths = np.linalg.norm(scene.positions_m.detach().numpy() - point_at(*cell), axis=1) - cell[2]
    hertz = hertz if scene.wideband else np.full_like(hertz, scene.band.carrier_hz)
    phases = np.exp(-2j * np.pi * np.outer(hertz, paths) / scene.band.wave_speed_mps)
    return amplitudes(scene, cell, hertz) * phases / np.sqrt(len(paths))


def exact_paths(scene: nf.Scene) -> nf.Scene:
    array = replace(
        scene.array,
        antennas=None,
        rows=1,
        spacing_m=None,
        origin=None,
        positions_m=scene.positions_m,
    )
    return replace(scene, array=array, steering="spherical", wideband=True)


def arriving(scene: nf.Scene, x: Array, cell: Cell, bins: int) -> Array:
    hertz = scene.band.carrier_hz + np.fft.fftfreq(bins) * scene.band.rate_hz
    return np.fft.ifft((steering(scene, cell, hertz) * np.fft.fft(x, bins).T).sum(1))


@lru_cache(maxsize=2)
def _to_gauss_nodes(samples: int) -> Array:
    """The Fourier transform of so many samples, at Gauss's nodes over the band."""
    return np.exp(-1j * np.pi * np.outer(_gauss(2 * samples + 40)[0], np.arange(samples)))


def mean_power(scene: nf.Scene, x: Array, cell: Cell, periodic: bool = True) -> float:
    """Over the N bins of a code that repeats, or over all of a pulse's band."""
    samples, band = x.shape[1], scene.band
    cycles, weights = np.fft.fftfreq(samples), np.ones(samples)
    if scene.wideband and not periodic:
        nodes, weights = _gauss(2 * samples + 40)
        cycles, sent = nodes / 2, _to_gauss_nodes(samples) @ x.T
    else:
        sent = np.fft.fft(x).T
    field = (steering(scene, cell, band.carrier_hz + cycles * band.rate_hz) * sent).sum(1)
    return weights @ np.abs(field) ** 2 / weights.sum()


def stopped(scene: nf.Scene, cycles: Array) -> Array:
    inside = [(low <= cycles) & (cycles <= high) for low, high in scene.stop_bands()]
    return np.any(inside, 0) if inside else np.zeros(len(cycles), bool)


def gains(scene: nf.Scene, x: Array, periodic: bool = True) -> Array:
    powers = [mean_power(scene, x, focus.cell, periodic) for focus in scene.foci]
    return np.array(powers) * len(powers) / x.size


def at_foci(scene: nf.Scene, x: Array, periodic: bool, oversampling: int = 64) -> Array:
    """What arrives, each of the energy N. A pulse is moved so that its tails are inside."""
    samples = x.shape[1]
    bins = samples if periodic else oversampling * samples
    signals = np.array([arriving(scene, x, focus.cell, bins) for focus in scene.foci])
    signals = np.roll(signals, (bins - samples) // 2, axis=1)
    return signals * np.sqrt(samples) / np.linalg.norm(signals, axis=1, keepdims=True)


def late_by(signals: Array, delays: Array) -> Array:
    turns = np.outer(delays, np.fft.fftfreq(signals.shape[1]))
    return np.fft.ifft(np.fft.fft(signals) * np.exp(-2j * np.pi * turns))


def objective_delays(problem: nf.Problem) -> Array | None:
    """The delays that the objective gives the echoes: those of the foci, if the code repeats."""
    if (scene := problem.scene) is None or problem.is_pulse or problem.sidelobes_of != "foci":
        return None
    return np.array([focus.range_m for focus in scene.foci]) / scene.band.range_per_sample_m


def sidelobes(
    signals: Array, weights: Array, periodic: bool, shift: float, delays: Array | None = None
) -> Array:
    """ω·|A| of every sidelobe at one Doppler shift. Repeating signals may have their `delays`."""
    samples, length, found = len(weights), signals.shape[1], []
    ramp = np.exp(2j * np.pi * shift * np.arange(length) / samples)
    moved = signals * ramp if delays is None else late_by(late_by(signals, delays) * ramp, -delays)
    for lag in range(samples) if periodic else range(1 - samples, samples):
        weight = max(weights[lag], weights[-lag]) if periodic else weights[abs(lag)]
        if weight == 0:
            continue
        delayed = np.roll(signals, lag, axis=1)
        if not periodic:
            delayed[:, slice(lag) if lag >= 0 else slice(lag, None)] = 0
        sizes = weight * np.abs(moved @ delayed.conj().T)
        found.append(sizes[~np.eye(len(signals), dtype=bool)] if lag == 0 else sizes.ravel())
    return np.concatenate(found)


def wisl(
    signals: Array, weights: Array, periodic: bool, doppler: float, delays: Array | None = None
) -> float:
    nodes, shares = np.polynomial.legendre.leggauss(24 if doppler else 1)
    sums = [
        (sidelobes(signals, weights, periodic, doppler * node, delays) ** 2).sum() for node in nodes
    ]
    return shares @ sums / 2


def peak_db(
    signals: Array,
    weights: Array,
    periodic: bool,
    doppler: float,
    shifts: int = 41,
    delays: Array | None = None,
) -> float:
    each = np.linspace(-doppler, doppler, shifts if doppler else 1)
    highest = max(sidelobes(signals, weights, periodic, shift, delays).max() for shift in each)
    return 20 * np.log10(highest / len(weights))


def echo(spectrum: Array, band: nf.Band, delay: float, speed_mps: float, first: int = 0) -> Array:
    """The samples of an echo in a window that starts at the time `first`, as a sum of tones.

    `spectrum` is that of one period, or of a pulse that starts at 0 on a longer circle.
    """
    bins, samples = spectrum.shape[-1], band.samples
    times, stretch = first + np.arange(bins), 2 * speed_mps / band.wave_speed_mps
    middle = (samples - 1) / 2 + (bins > samples) * round(delay)
    sent_at = times - delay - stretch * (times - middle)
    carrier = np.exp(-2j * np.pi * stretch * band.carrier_hz / band.rate_hz * times)
    rising = np.fft.fftshift(spectrum, -1) * np.exp(
        2j * np.pi * np.arange(bins) * sent_at[0] / bins
    )
    tones = scipy.signal.czt(rising, bins, np.exp(2j * np.pi * (1 - stretch) / bins))
    return carrier * tones * np.exp(-2j * np.pi * (bins // 2) * sent_at / bins) / bins


def echo_profile(
    spectrum: Array, known: Array, band: nf.Band, delay: float, speed_mps: float
) -> Array:
    """|A| between an echo and each known spectrum (S, bins), at whole lags from the echo."""
    bins = spectrum.shape[-1]
    first = 0 if bins == band.samples else round(delay) - (bins - band.samples) // 2
    received = np.fft.fft(np.roll(echo(spectrum, band, delay, speed_mps, first), first, -1))
    from_echo = np.exp(2j * np.pi * np.fft.fftfreq(bins) * delay)
    return np.abs(np.fft.ifft(received * from_echo * known.conj()))


def echo_peak_db(problem: nf.Problem, x: Array, weights: Array, speeds: int = 0) -> float:
    """The highest weighted sidelobe of the foci's echoes, or the antennas' at the covered delays.

    Each is over the echo's own output at lag 0 at that speed, or over the other signal's if weaker.
    """
    scene, samples = problem.scene, x.shape[1]
    assert scene is not None
    band, periodic = scene.band, problem.correlation == "periodic"
    bins = samples if periodic else 3**6 * 5 ** int(np.log(1 + samples / 40) / np.log(5) + 0.5)
    if problem.sidelobes_of == "foci":
        signals = [arriving(exact_paths(scene), x, f.cell, bins) for f in scene.foci]
        ranges_m = [focus.range_m for focus in scene.foci]
        cases = [([own], range_m / band.range_per_sample_m) for own, range_m in enumerate(ranges_m)]
    else:
        last = np.flatnonzero(problem.lag_weights)[-1] if periodic else 1
        last = problem.max_range_m / band.range_per_sample_m if problem.max_range_m else last
        signals, everyone = list(x), list(range(len(x)))
        cases = [
            (everyone, delay) for delay in np.linspace(0, last, int(DELAYS_A_SAMPLE * last) + 1)
        ]
    known = np.fft.fft(signals, bins)
    known *= np.sqrt(bins) / np.linalg.norm(known, axis=1, keepdims=True)
    lags = np.arange(1 - samples, samples)
    on_lags = np.maximum(weights[lags], weights[-lags]) if periodic else weights[np.abs(lags)]
    each = (
        np.linspace(-1, 1, speeds or (5 if problem.doppler < 0.05 else 21))
        * problem.doppler
        * band.speed_per_cycle_mps
    )
    highest = 0.0
    for speed in each:
        found = [echo_profile(known[own, None], known, band, delay, speed) for own, delay in cases]
        main_lobes = np.full(len(known), np.inf)
        for (own, _), profile in zip(cases, found, strict=True):
            main_lobes[own] = np.minimum(main_lobes[own], profile[range(len(own)), own, 0])
        for (own, _), profile in zip(cases, found, strict=True):
            weaker = np.minimum.outer(main_lobes[own], main_lobes)[..., None]
            sizes = on_lags * profile[..., lags] / weaker
            sizes[range(len(own)), own, samples - 1] = 0  # the main lobes
            highest = max(highest, sizes.max())
    return 20 * np.log10(highest)


def null_db(scene: nf.Scene, x: Array, periodic: bool = True, tried: int = 300) -> float:
    """Of nulls that have their angles and ranges given. It climbs from the highest of a mesh."""

    def fall(place: Array) -> float:
        power = mean_power(scene, x, (place[0], place[1], 1 / place[2]), periodic)
        return -np.log(power * place[2] ** (2 * scene.spreading))

    lowest = np.inf
    for null in scene.nulls:
        assert null.angles_deg and null.ranges_m
        near, far = null.ranges_m
        box = [null.angles_deg, null.elevations_deg or (0, 0), (1 / far, 1 / near)]
        count = round(tried ** (1 / max(1, sum(low < high for low, high in box))))
        places = np.array(list(product(*(np.unique(np.linspace(a, b, count)) for a, b in box))))
        for start in places[np.argsort([fall(place) for place in places])[:3]]:
            lowest = min(lowest, scipy.optimize.minimize(fall, start, bounds=box).fun)
    losses = np.array([focus.range_m for focus in scene.foci]) ** (2 * scene.spreading)
    weakest = (gains(scene, x, periodic) / losses).min() * x.size / len(scene.foci)
    return 10 * np.log10(np.exp(-lowest) / weakest)


def stop_bands_db(scene: nf.Scene, x: Array, periodic: bool = False) -> tuple[float, float]:
    """Their mean on 8N bins and their highest anywhere, or both on N lines; over the rest."""
    samples = x.shape[1]
    if periodic:
        lines, inside = (np.abs(np.fft.fft(x)) ** 2).sum(0), stopped(scene, np.fft.fftfreq(samples))
        levels = np.array(
            [lines[inside].sum() / max(inside.sum(), 1), lines[inside].max(initial=0)]
        )
        return tuple(10 * np.log10((levels / lines[~inside].mean()).clip(1e-40)))
    on_bins = (np.abs(np.fft.fft(x, 8 * samples)) ** 2).sum(0)
    inside = stopped(scene, np.fft.fftfreq(8 * samples))
    cycles = np.concatenate([np.linspace(a, b, 20 * samples) for a, b in scene.stop_bands()])
    within = (np.abs(x @ np.exp(-2j * np.pi * np.outer(np.arange(samples), cycles))) ** 2).sum(0)
    mean, peak = 10 * np.log10([on_bins[inside].mean(), within.max()] / on_bins[~inside].mean())
    return mean, peak


def box_points(focus: nf.Focus, count: int) -> list[Cell]:
    """So many along each axis that has an extent, evenly from end to end."""
    sizes = focus.width_deg, focus.height_deg, focus.depth_m
    axes = [
        at + np.unique(np.linspace(-s, s, count)) / 2
        for at, s in zip(focus.cell, sizes, strict=True)
    ]
    return list(product(*axes))


def from_arrays(scene: nf.Scene, x: Array, cell: Cell, bins: int, errors: Array) -> Array:
    """What arrives from each array, whose antennas have the factors `errors`, (D, M): (D, bins)."""
    hertz = scene.band.carrier_hz + np.fft.fftfreq(bins) * scene.band.rate_hz
    return np.fft.ifft(errors @ (steering(scene, cell, hertz).T * np.fft.fft(x, bins)))


def in_spots(
    problem: nf.Problem, x: Array, count: int, errors: Array | None = None
) -> dict[str, Array]:
    """For each array, or for a perfect one, the lowest gain and the highest sidelobe."""
    scene, periodic, samples = problem.scene, problem.correlation == "periodic", x.shape[1]
    assert scene is not None
    errors = np.ones((1, len(x))) if errors is None else errors
    bins, weights = samples if periodic else 33 * samples | 1, problem.lag_weights.numpy()
    lags, band = np.arange(1 - samples, samples), scene.band
    on_lags = np.maximum(weights[lags], weights[-lags]) if periodic else weights[np.abs(lags)]
    speeds = np.unique(np.linspace(-1, 1, 3) * problem.doppler * band.speed_per_cycle_mps)
    known = np.fft.fft([arriving(scene, x, focus.cell, bins) for focus in scene.foci])
    known *= np.sqrt(bins) / np.linalg.norm(known, axis=1, keepdims=True)
    energies, peaks = [], []
    for own, focus in enumerate(scene.foci):
        main_lobes = np.linalg.norm(from_arrays(scene, x, focus.cell, bins, errors), axis=1)
        for cell in box_points(focus, count):
            signals = from_arrays(scene, x, cell, bins, errors)
            delay, spectra = cell[2] / band.range_per_sample_m, np.fft.fft(signals)
            lobes = np.array(
                [echo_profile(spectra[:, None], known, band, delay, v) for v in speeds]
            )
            sizes = on_lags * lobes[..., lags]
            sizes[:, :, own, lags == 0] = 0
            peaks.append(sizes.max((0, 2, 3)) / main_lobes)
            energies.append((np.abs(signals) ** 2).sum(1))
    gain = np.min(energies, 0) * len(scene.foci) / x.size
    return {"gain": gain, "sidelobes_db": 20 * np.log10(np.max(peaks, 0))}


def null_depths(scene: nf.Scene, x: Array, errors: Array, count: int) -> Array:
    """For each array, of a code that repeats: on `count` angles and three ranges of each null."""

    def energies(cells: list[Cell]) -> list[Array]:
        each = (from_arrays(scene, x, cell, x.shape[1], errors) for cell in cells)
        return [(np.abs(signals) ** 2).sum(1) for signals in each]

    cells: list[Cell] = []
    for null in scene.nulls:
        assert null.angles_deg and null.ranges_m
        cells += product(np.linspace(*null.angles_deg, count), [0], np.geomspace(*null.ranges_m, 3))
    weakest = np.min(energies([focus.cell for focus in scene.foci]), 0)
    return 10 * np.log10(np.max(energies(cells), 0) / weakest)


def drawn_errors(tolerances: dict[str, float], shape: tuple[int, int], seed: int) -> Array:
    """Of gain and of phase."""
    gain, phase = np.random.default_rng(seed).standard_normal((2, *shape))
    in_radians = np.radians(tolerances["phase_deg"])
    return 10 ** (tolerances["gain_db"] * gain / 20) * np.exp(1j * in_radians * phase)


def behind_a_limiter(problem: nf.Problem, x: Array, finer: int = 8) -> dict[str, float]:
    """Of a code that repeats: interpolated, limited hard, and received whole, at every lag."""
    scene, samples = problem.scene, x.shape[1]
    assert scene is not None
    band, spectra = scene.band, np.fft.fft(x)
    wide = np.zeros((len(x), finer * samples), complex)
    wide[:, np.fft.fftfreq(samples, 1 / samples).round().astype(int)] = spectra
    signal = finer * np.fft.ifft(wide)
    limited, rate_hz = signal / np.abs(signal), finer * band.rate_hz
    fine_band = replace(band, samples=finer * samples, sample_rate_hz=rate_hz)
    fine = replace(scene, band=fine_band, lags="all")
    powers = (np.abs(np.fft.fft(limited)) ** 2).sum(0)
    is_outside = np.abs(np.fft.fftfreq(len(powers))) * rate_hz > band.bandwidth_hz / 2 * (1 + 1e-9)
    weighted = np.flatnonzero(problem.lag_weights)
    lags = np.arange(finer * weighted[0], finer * weighted[-1] + 1)
    known, highest = np.fft.fft(at_foci(fine, limited, periodic=True)) / np.sqrt(len(powers)), 0.0
    speeds = np.linspace(-1, 1, 5) * problem.doppler * band.speed_per_cycle_mps
    for (spectrum, focus), speed in product(zip(known, scene.foci, strict=True), speeds):
        delay = focus.range_m / fine_band.range_per_sample_m
        profile = echo_profile(spectrum, known, fine_band, delay, speed)
        highest = max(highest, profile[:, np.r_[lags, -lags]].max())
    return {
        "sidelobes_db": 20 * np.log10(highest),
        "out_of_band_db": 10 * np.log10(powers[is_outside].sum() / powers.sum()),
        "envelope_db": np.abs(20 * np.log10(np.abs(signal))).max(),
        "gain": gains(fine, limited).min(),
    } | ({"null_db": null_db(fine, limited, tried=40)} if scene.nulls else {})


def judged(problem: nf.Problem, x: Array) -> dict[str, float]:
    """What each key of `require` limits, with spherical paths at every frequency."""
    x, scene, periodic = np.asarray(x, complex), problem.scene, problem.correlation == "periodic"
    scene = scene and exact_paths(scene)
    signals = at_foci(scene, x, periodic) if scene and problem.sidelobes_of == "foci" else x
    weights = problem.lag_weights.numpy()
    outside = (weights == 0) & (weights[-np.arange(len(weights))] == 0 if periodic else True)
    zones = {"sidelobes_db": weights, "outside_db": 1.0 * outside}
    found = {
        key: echo_peak_db(problem, x, own)
        if scene and problem.doppler
        else peak_db(signals, own, periodic, problem.doppler)
        for key, own in zones.items()
        if key == "sidelobes_db" or key in problem.require
    }
    if scene is not None and scene.foci:
        found["gain"] = gains(scene, x, periodic).min()
    if scene is not None and scene.nulls:
        found["null_db"] = null_db(scene, x, periodic)
    if scene is not None and scene.stop_bands_hz:
        found["stop_band_db"], found["stop_band_peak_db"] = stop_bands_db(scene, x, periodic)
    return found
