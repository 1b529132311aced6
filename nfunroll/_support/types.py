"""Types that the whole package shares."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike
from torch import Tensor

Values: TypeAlias = Tensor | ArrayLike  # numbers from a user: a tensor, an array or nested lists
Bands: TypeAlias = Sequence[tuple[float, float]]
Metrics: TypeAlias = dict[str, Any]  # as JSON holds them
