"""The definitions of docs/radar.md in plain NumPy, written apart from the operators.

The tests and the benchmarks judge designs by these.
"""

import numpy as np

import nfunroll as nf

Array = np.ndarray
LIGHT = 299_792_458.0


def steering(scene: nf.Scene, angle_deg: float, range_m: float, hertz: Array) -> Array:
    """(frequencies, M), spherical, for a point at no elevation."""
    point = range_m * np.array([np.sin(np.radians(angle_deg)), 0, np.cos(np.radians(angle_deg))])
    paths = np.linalg.norm(scene.positions_m.detach().numpy() - point, axis=1) - range_m
    hertz = hertz if scene.wideband else np.full_like(hertz, scene.band.carrier_hz)
    return np.exp(-2j * np.pi * np.outer(hertz, paths) / LIGHT) / np.sqrt(len(paths))


def arriving(scene: nf.Scene, x: Array, angle_deg: float, range_m: float, bins: int = 0) -> Array:
    bins = bins or x.shape[1]
    hertz = scene.band.carrier_hz + np.fft.fftfreq(bins) * scene.band.bandwidth_hz
    return np.fft.ifft((steering(scene, angle_deg, range_m, hertz) * np.fft.fft(x, bins).T).sum(1))


def mean_power(scene: nf.Scene, x: Array, angle_deg: float, range_m: float) -> float:
    return (np.abs(arriving(scene, x, angle_deg, range_m)) ** 2).sum()


def gains(scene: nf.Scene, x: Array) -> Array:
    powers = [mean_power(scene, x, focus.angle_deg, focus.range_m) for focus in scene.foci]
    return np.array(powers) * len(powers) / x.size


def at_foci(scene: nf.Scene, x: Array, periodic: bool, oversampling: int = 64) -> Array:
    """What arrives, each of the energy N. A pulse is moved so that its tails are inside."""
    samples = x.shape[1]
    bins = samples if periodic else oversampling * samples
    signals = np.array([arriving(scene, x, f.angle_deg, f.range_m, bins) for f in scene.foci])
    signals = np.roll(signals, (bins - samples) // 2, axis=1)
    return signals * np.sqrt(samples) / np.linalg.norm(signals, axis=1, keepdims=True)


def sidelobes(signals: Array, weights: Array, periodic: bool, shift: float) -> Array:
    """ω·|A| of every sidelobe at one Doppler shift."""
    samples, length, found = len(weights), signals.shape[1], []
    moved = signals * np.exp(2j * np.pi * shift * np.arange(length) / samples)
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


def wisl(signals: Array, weights: Array, periodic: bool, doppler: float) -> float:
    nodes, shares = np.polynomial.legendre.leggauss(24 if doppler else 1)
    sums = [(sidelobes(signals, weights, periodic, doppler * node) ** 2).sum() for node in nodes]
    return shares @ sums / 2


def peak_db(
    signals: Array, weights: Array, periodic: bool, doppler: float, shifts: int = 41
) -> float:
    each = np.linspace(-doppler, doppler, shifts if doppler else 1)
    highest = max(sidelobes(signals, weights, periodic, shift).max() for shift in each)
    return 20 * np.log10(highest / len(weights))


def null_db(scene: nf.Scene, x: Array, angles: int = 41, ranges: int = 15) -> float:
    highest = 0.0
    for null in scene.nulls:
        left, right = null.angles_deg or (scene.grid.angles_deg.min(), scene.grid.angles_deg.max())
        near, far = null.ranges_m or (scene.grid.ranges_m.min(), scene.grid.ranges_m.max())
        for angle in np.unique(np.linspace(left, right, angles)):
            for inverse in np.unique(np.linspace(1 / near, 1 / far, ranges)):
                highest = max(highest, mean_power(scene, x, angle, 1 / inverse))
    return 10 * np.log10(highest / (gains(scene, x).min() * x.size / len(scene.foci)))


def judged(problem: nf.Problem, x: Array) -> dict[str, float]:
    """The highest weighted sidelobe, the lowest gain and the nulls' depth."""
    x, scene, periodic = np.asarray(x, complex), problem.scene, problem.correlation == "periodic"
    signals = at_foci(scene, x, periodic) if scene and problem.sidelobes_of == "foci" else x
    found = {
        "sidelobes_db": peak_db(signals, problem.lag_weights.numpy(), periodic, problem.doppler)
    }
    if scene is not None and scene.foci:
        found["gain"] = gains(scene, x).min()
    if scene is not None and scene.nulls:
        found["null_db"] = null_db(scene, x)
    return found
