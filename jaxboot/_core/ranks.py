"""Which of some draws bounds a fresh one, which is equally likely to fall in any gap."""

from __future__ import annotations

import math


def rank_for(level: float, count: int) -> int:
    """The least k, from 1, at which the k-th smallest of `count` draws reaches the level.

    It is above `count` if they are too few.
    """
    return max(_ceiling(level * (count + 1)), 1)


def n_outside(level: float, count: int) -> int:
    """How many of `count` draws a set may leave out, each judged against the others."""
    return max(count - rank_for(level, count), 0)


def fewest_for(level: float) -> int:
    """The fewest draws whose largest reaches the level."""
    return _ceiling(level / (1 - level))


def _ceiling(value: float) -> int:
    # A product that is whole in decimals may be a little more in binary.
    return math.ceil(round(value, 6))
