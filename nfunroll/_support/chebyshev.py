"""Interpolation from Chebyshev's points, which is close to the best that a polynomial can do."""

import numpy as np


def chebyshev_points(count: int) -> np.ndarray:
    """Return `count` points that rise from −1 to 1 and crowd toward the ends. One alone is 0."""
    return np.cos(np.linspace(np.pi, 0, count)) if count > 1 else np.zeros(1)


def from_nodes(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the matrix (places, nodes) that interpolates from such points, on any interval.

    This is the barycentric formula, whose weights alternate in sign and are halved at the ends.
    """
    weights = (-1.0) ** np.arange(len(nodes))
    weights[[0, -1]] /= 2
    gaps = places[:, None] - nodes
    is_a_node = (gaps == 0).any(1, keepdims=True)
    parts = np.where(is_a_node, gaps == 0, weights / np.where(gaps == 0, 1, gaps))
    return parts / parts.sum(1, keepdims=True)
