"""What a user asks for, once it is checked. `Problem` adds the checks and the methods."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from nfunroll._support import checks as check
from nfunroll.errors import InputError
from nfunroll.scene.scene import Scene
from nfunroll.scene.steering import Steering


@dataclass(eq=False)
class Penalty:
    """A term of your own: the objective gains `weight` times `function` of the waveform.

    Args:
        function: maps waveforms (B, M, N) to real values (B,), each from its own waveform, by
            differentiable torch operations. Where the problem is a batch, B is its size.
        weight: beside a normalized objective, a random waveform's other terms add up to about 1.
        name: its key in the metrics.

    >>> smooth = Penalty(lambda x: x.diff().abs().square().mean((1, 2)), weight=0.3, name="steps")
    """

    function: Callable[[Tensor], Tensor]
    weight: float = 1.0
    name: str = "penalty"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a penalty's name must be text, not {self.name!r}.")
        if not callable(self.function):
            raise InputError(
                f"the penalty '{self.name}' needs a function of the waveform, "
                f"not {self.function!r:.60}."
            )
        if getattr(self.weight, "requires_grad", False):
            raise InputError(
                f"the weight of the penalty '{self.name}' is a constant. To learn it, multiply "
                "by it inside the function."
            )
        self.weight = check.number(f"the weight of the penalty '{self.name}'", self.weight, 0)


class Places(list[Steering]):
    """Steering (P, M) or (N, P, M) to some points: one for all problems, or one for each."""

    rise_db = 0.0  # how much higher the power may be between the points of a region


def dense_places(places: Places) -> Tensor:
    """In the shape that `Problem` takes."""
    each = [steering if isinstance(steering, Tensor) else steering.dense() for steering in places]
    if len(each) == 1:
        return each[0]
    return torch.stack([vectors.reshape(-1, *vectors.shape[-2:]) for vectors in each])


@dataclass(frozen=True)
class Foci:
    """The points to focus on.

    Attributes:
        gains: what each should get of its share.
        parts: how many share the power.
    """

    steerings: Places
    gains: list[float]
    parts: int


@dataclass(eq=False, repr=False)
class Specification:
    """The fields of a `Problem`, whose docstring explains them."""

    steering: Steering
    target: Tensor
    lag_weights: Tensor
    gamma: float | Tensor
    scaling: str
    cell_weights: Tensor | None
    phase_levels: int | None
    sidelobe_norm: str
    stop_bands: list[tuple[float, float]]
    stop_weight: float
    memory_gb: float | None
    penalties: list[Penalty]
    correlation: str
    doppler: float
    sidelobes_of: str
    match: str
    foci: Foci | None
    nulls: Places | None  # the points that cover them
    null_weight: float
    require: dict[str, float]
    scene: Scene | None = None

    @property
    def antennas(self) -> int:
        return self.steering.shape[-1]

    @property
    def cells(self) -> int:
        return self.steering.shape[-2]

    @property
    def samples(self) -> int:
        return len(self.lag_weights)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """(B,) for a batch of targets, else ()."""
        return tuple(self.target.shape[:-2])

    @property
    def dtype(self) -> torch.dtype:
        return self.steering.dtype

    @property
    def device(self) -> torch.device:
        return self.steering.device


FIELDS = tuple(field.name for field in fields(Specification))
