"""The replicates as region methods see them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxboot._core.notes import warn
from jaxboot._core.ranks import fewest_for, n_outside, rank_for
from jaxboot._engine.errors import Covariances
from jaxboot._geometry.drawing import percent
from jaxboot._geometry.frame import Frame
from jaxboot._geometry.region import Region, plane_notes
from jaxboot._geometry.shape import Shape


class Unbounded(ValueError):
    """The region would reach to infinity."""


@dataclass(frozen=True, eq=False)
class Bootstrapped:
    """The bootstrap behind a cloud, for the methods that need more than its points.

    Attributes:
        seed: Of the run.
        covariances: Gives those of `point @ projection`, for a `(d, r)` projection.
        observations: Gives the `(n, d)` rows of which the estimate is the mean, or refuses.
        freedom: Gives the share of the variance that the replicates show, and its degrees.
        best: The region method that `"best"` stands for.
    """

    seed: int
    covariances: Callable[[np.ndarray], Covariances]
    observations: Callable[[], np.ndarray]
    freedom: Callable[[], np.ndarray]
    best: str


@dataclass(frozen=True, eq=False)
class Cloud:
    """Finite `(m, d)` points in their own dtype, and what all regions made of them share.

    `n_infinite` counts the further points that no region can hold. `on_device` settles where a
    depth region is made, which otherwise follows from the size of the cloud.
    """

    points: np.ndarray
    estimate: np.ndarray | None = None
    names: tuple[str, ...] | None = None
    source: Bootstrapped | None = None
    n_infinite: int = 0
    on_device: bool | None = None

    @cached_property
    def on_host(self) -> Cloud:
        """This cloud as one of a study's many, which does not repay a program of its own."""
        return replace(self, on_device=False)

    @cached_property
    def frame(self) -> Frame:
        """The plane of the points, and its whitened coordinates."""
        return Frame.of(self.points)

    @cached_property
    def whitened(self) -> np.ndarray:
        """The points in the frame, `(m, rank)`, in float64 with each column contiguous."""
        return np.asfortranarray(self.frame.whiten(self.points))

    def source_for(self, method: str) -> Bootstrapped:
        """The bootstrap that `method` needs."""
        if self.source is None:
            raise ValueError(
                f"The method {method!r} needs the data behind the points. "
                "Call region() on the result of jaxboot.bootstrap."
            )
        return self.source

    def n_outside(self, level: float) -> int:
        """How many points a region may leave out, each judged against the others.

        A fresh point is equally likely to take any of the m + 1 places among them.
        """
        return n_outside(level, len(self.points))

    def region(
        self,
        shape: Shape,
        level: float,
        method: str,
        notes: Iterable[str] = (),
        threshold: float | None = None,
        frame: Frame | None = None,
    ) -> Region:
        """The region of a shape in `frame` or this one, with notes on what cannot be supported."""
        frame = frame or self.frame
        (m, d), rank, notes = self.points.shape, frame.rank, list(notes)
        notes += plane_notes(frame)
        if m == rank + 1 <= d or (rank > 0 and rank_for(level, m) > m):
            needed = max(fewest_for(level), d + 1)
            notes.append(
                warn(
                    f"Too few points for a {percent(level)} region: {m:,}. It holds less than "
                    f"that. Use at least {needed:,}, and preferably many times more."
                )
            )
        return Region(
            frame,
            shape,
            level=level,
            method=method,
            names=self.names,
            notes=notes,
            threshold=threshold,
        )
