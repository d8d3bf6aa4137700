"""Fixed, well-spread unit vectors."""

from __future__ import annotations

import numpy as np


def spread_axes(rank: int, count: int) -> np.ndarray:
    """`(count, rank)` unit vectors that, with their opposites, cover the sphere evenly."""
    if rank == 1:
        return np.ones((1, 1))
    steps = np.arange(count)
    if rank == 2:
        angles = np.pi * steps / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    if rank == 3:
        height, angles = (steps + 0.5) / count, np.pi * (3 - 5**0.5) * steps
        radius = np.sqrt(1 - height**2)
        return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), height])
    # NumPy keeps this generator's stream fixed. Whole orthonormal bases leave no direction out.
    draws = np.random.RandomState(0).standard_normal((-(-count // rank), rank, rank))
    return np.linalg.qr(draws).Q.swapaxes(1, 2).reshape(-1, rank)[: max(count, rank)]


def own_basis(whitened: np.ndarray) -> np.ndarray:
    """Orthonormal rows that turn with the points: each aims at the farthest one still unexplained.

    Whitening leaves a rotation undetermined. Directions taken in this basis are affine equivariant.
    """
    rest, basis = whitened, []
    for _ in range(whitened.shape[1]):
        squares = np.einsum("ij,ij->i", rest, rest)
        farthest = np.argmax(squares >= squares.max() * (1 - 1e-6))
        basis.append(rest[farthest] / np.sqrt(squares[farthest]))
        rest = rest - np.outer(rest @ basis[-1], basis[-1])
    orthonormal, triangle = np.linalg.qr(np.transpose(basis))
    return (orthonormal * np.sign(np.diag(triangle))).T


def spread_directions(rank: int, n_axes: int) -> np.ndarray:
    """`spread_axes`, then their opposites. In the plane they run anticlockwise."""
    axes = spread_axes(rank, n_axes)
    return np.concatenate([axes, -axes])


def tukey_axes(whitened: np.ndarray) -> np.ndarray:
    """The axes over which a region takes Tukey depth when it cannot take all. They are affine."""
    rank = whitened.shape[1]
    return spread_axes(rank, n_tukey_axes(rank)) @ own_basis(whitened)


def n_tukey_axes(rank: int) -> int:
    """How many of those axes there are."""
    return {1: 1, 2: 180}.get(rank, 500)
