"""A start that follows a moving target: an earlier design's codes, steered to the new foci."""

from torch import Tensor

from nfunroll.errors import InputError
from nfunroll.problem import Problem
from nfunroll.problem.echoes import focus_delays
from nfunroll.problem.tensors import like
from nfunroll.starts.beams import arriving_codes, sent_to_foci
from nfunroll.starts.built import Start
from nfunroll.starts.smooth import eased


def steered_like(problem: Problem, earlier: Problem, waveform: Tensor) -> Start:
    """Send each focus what `waveform` brought to the focus of the same index in `earlier`."""
    if earlier.foci is None or problem.foci is None:
        which = "the earlier result's problem" if earlier.foci is None else "this problem"
        raise InputError(f"like= steers codes from foci to foci, and {which} has none. Use x0.")
    before, now = (f"{len(p.foci.gains)} × {p.samples}" for p in (earlier, problem) if p.foci)
    if before != now:
        raise InputError(
            f"like= has {before} codes, as foci × samples, and this problem needs {now}. Give a "
            "result with as many of both, or leave like out."
        )
    codes = arriving_codes(earlier, waveform.reshape(-1, *waveform.shape[-2:]).to(like(earlier)))
    if len(codes) > 1 and problem.batch_shape != (len(codes),):
        raise InputError(
            f"like= is a batch of {len(codes)} waveforms, and this problem is not. Give one result."
        )
    x = sent_to_foci(problem, codes.to(like(problem)), focus_delays(earlier))
    return Start("an earlier result's codes", eased(x, problem) if problem.oversampling > 1 else x)
