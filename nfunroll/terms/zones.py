"""What a zone of lags asks beyond what the samples can give."""

import math
from collections.abc import Iterator

from nfunroll._support.tracing import has_values
from nfunroll.terms.inputs import Inputs


def zone_concerns(inputs: Inputs) -> Iterator[str]:
    asked, lags = inputs.asked, inputs.lags
    if not inputs.uses_sidelobes or not has_values(asked.lag_weights):
        return
    signals, samples = inputs.signals, asked.samples
    seen = {*lags} if inputs.is_pulse else {*lags, *(-lag % samples for lag in lags)}
    is_all = len(seen) >= samples - 1
    overdetermined = (
        inputs.is_pulse and asked.sidelobes_of == "antennas" and 2 * len(lags) > samples + 1
    )
    floor_db, wanted = lowest_peak_db(inputs), asked.require.get("sidelobes_db")
    mend = "Shorten the zone, or use more samples."
    if floor_db is not None and (wanted < floor_db if wanted is not None else not is_all):
        yield (
            f"The zone asks more than {samples} samples can give: among {signals} signals, its "
            f"highest sidelobe cannot go below {floor_db:.1f} dB (Welch's bound). {mend}"
        )
    elif overdetermined and not is_all and wanted is None:
        yield (
            f"The zone asks more than {samples} samples can give: each of its {len(lags)} lags "
            f"takes two phases to clear, so it will not be empty. {mend}"
        )


def lowest_peak_db(inputs: Inputs) -> float | None:
    """Welch's bound on the zone that starts at lag 0, where there is one above nothing.

    The signals, each delayed and shifted within the zone, are so many vectors. If they outnumber
    the samples that they span, they cannot all be orthogonal.
    """
    asked, weighted = inputs.asked, set(inputs.lags)
    samples, signals = asked.samples, inputs.signals if 0 in weighted else 1
    if not inputs.is_pulse:
        weighted |= {-lag % samples for lag in weighted}
    delays = next(lag for lag in range(1, samples + 1) if lag not in weighted)
    shifts = math.floor(asked.doppler) + 1 if asked.sidelobes_of == "antennas" else 1
    vectors, span = signals * delays * shifts, samples + inputs.is_pulse * (delays - 1)
    if vectors <= span:
        return None
    weights = asked.lag_weights.detach()
    lightest = float(weights[weights > 0].min()) if weights.any() else 1.0
    return 10 * math.log10(lightest**2 * (vectors / span - 1) / (vectors - 1))
