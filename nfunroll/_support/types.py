"""Types that the whole package shares."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike
from torch import Tensor

Values: TypeAlias = Tensor | ArrayLike  # numbers from a user: a tensor, an array or nested lists
Bands: TypeAlias = Sequence[tuple[float, float]]
Metrics: TypeAlias = dict[str, Any]  # as JSON holds them


class WithAdjoint(NamedTuple):
    values: Tensor
    back: Callable[[Tensor], Tensor]  # from ∂f/∂conj(values), to the same of what they came from
