"""Profile likelihoods: where to put their points, and the interval that they give despite their noise.

Everything here is on the unconstrained scale, where a profile is nearest to a parabola.
"""

import math
from dataclasses import dataclass

import numpy as np

from msfilter_core.data import Array

_SCOUTS = (0.0, -1.5, 1.5, -3.0, 3.0, -6.0, 6.0)  # from the estimate, in guessed standard errors
_FAR_SCOUTS = (12.0, 24.0)
_FILLING = 16
SLOTS = (range(7), range(7, 11), range(11, 11 + _FILLING))
"""Where the points of each round are kept."""
MOST_POINTS = SLOTS[-1].stop
_DEPTH = 4.5  # of log-likelihood below the top that the points should span: well past the cutoff of 1.92
_NEIGHBOURS = (7, 10, 14, 20)  # the points in each local fit, to choose from
CURVE_POINTS = 100
_CHI_SQUARE = 3.841458820694124  # its 95% point, for one degree of freedom


def next_points(round_: int, centre: float, sd: float, points: Array, heights: Array) -> Array:
    """Given those so far: first scouts, then far ones where the profile has not fallen, then an even grid."""
    if round_ == 0:
        return centre + sd * np.array(_SCOUTS)
    if not np.isfinite(heights).any():
        return np.empty(0)
    ends = _reach(points, heights)
    if round_ == 1:
        sides = [side for side, end in zip((-1, 1), ends, strict=True) if math.isinf(end)]
        return centre + sd * np.outer(sides, _FAR_SCOUTS).ravel()
    low, high = (centre + math.copysign(max(_SCOUTS) * sd, end) if math.isinf(end) else end for end in ends)
    # Where just one end is open, the grid must still reach a top that lies beyond the first scouts.
    top = points[heights > np.nanmax(heights) - 0.5]
    return np.linspace(min(low, top.max()), max(high, top.min()), _FILLING)


def starting_point(guess: Array, index: int, positions: Array, heights: Array) -> Array:
    """Where to start maximising: between the known points, since a ridge may bend away from `guess`."""
    known = positions[np.isfinite(heights)]
    known = known[known[:, index].argsort()]
    if len(known) < 2:
        return guess
    right = int(np.clip(known[:, index].searchsorted(guess[index]), 1, len(known) - 1))
    low, high = known[right - 1], known[right]
    if low[index] == high[index]:
        return guess
    start = low + (high - low) * (guess[index] - low[index]) / (high[index] - low[index])
    start[index] = guess[index]
    return start


def _reach(points: Array, heights: Array, depth: float = _DEPTH) -> tuple[float, float]:
    """Where the profile falls below the depth for good, on each side; infinite if it never does."""
    order = np.argsort(points)[~np.isnan(heights[np.argsort(points)])]
    # The root of a parabola's fall is a straight line.
    points, falls = points[order], np.sqrt(np.nanmax(heights) - heights[order])
    high = np.flatnonzero(falls < math.sqrt(depth))

    def crossing(inside: int, side: int) -> float:
        if not 0 <= (outside := inside + side) < len(points):
            return side * math.inf
        if math.isinf(falls[outside]):
            return float(points[outside])
        return float(np.interp(math.sqrt(depth), falls[[inside, outside]], points[[inside, outside]]))

    return crossing(high[0], -1), crossing(high[-1], 1)


@dataclass(frozen=True)
class Interval:
    low: float  # infinite where the profile does not fall to the cutoff; NaN if there are too few points
    high: float
    cutoff: float  # the log-likelihood at both ends
    grid: Array
    curve: Array  # the smoothed profile


def adjusted_interval(points: Array, heights: Array) -> Interval:
    """The 95% Monte Carlo adjusted profile interval of Ionides, Bretó, Park, Smith and King (2017).

    The points, in the order of their rounds, are smoothed by local parabolas. The cutoff is then lowered for
    the error that their scatter leaves in the position of the top.
    """
    filling = points[-_FILLING:]
    near = np.isfinite(heights) & (points >= filling.min() - 1e-9) & (points <= filling.max() + 1e-9)
    x, y = points[near], heights[near]
    if len(np.unique(x)) <= _NEIGHBOURS[0]:
        return Interval(math.nan, math.nan, math.nan, *np.full((2, CURVE_POINTS), math.nan))
    neighbours = min(_NEIGHBOURS, key=lambda count: _prediction_error(x, y, count))
    grid = np.linspace(x.min(), x.max(), CURVE_POINTS)
    curve = np.array([_parabola(x - at, y, neighbours)[0][0] for at in grid])
    drop = _drop(x - grid[curve.argmax()], y, neighbours)
    cutoff = float(curve.max() - drop)
    above = np.flatnonzero(curve >= cutoff)
    # Where the curve ends above the cutoff, a far scout may yet be under it, or the data impossible.
    ends = list(_reach(points, heights, drop + max(np.nanmax(heights) - curve.max(), 0.0)))
    for end, (inside, outside) in enumerate([(above[0], above[0] - 1), (above[-1], above[-1] + 1)]):
        if 0 <= outside < len(grid):
            ends[end] = float(np.interp(cutoff, curve[[outside, inside]], grid[[outside, inside]]))
    return Interval(ends[0], ends[1], cutoff, grid, curve)


def _parabola(offsets: Array, heights: Array, neighbours: int) -> tuple[Array, Array, float]:
    """A fit with tricube weights around offset 0: its coefficients, their covariance, and the scatter."""
    distances = np.abs(offsets)
    radius = 1.05 * np.sort(distances)[:neighbours][-1]
    weights = np.clip(1 - (distances / radius) ** 3, 0, None) ** 3
    design = np.vander(offsets / radius, 3, increasing=True)
    solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    # All points are equally noisy, whatever their weights: hence a sandwich, and these degrees of freedom.
    leftover = np.eye(len(offsets)) - design @ solver
    variance = weights @ (leftover @ heights) ** 2 / (weights @ (leftover**2).sum(axis=1))
    return solver @ heights, variance * solver @ solver.T, math.sqrt(variance)


def _prediction_error(x: Array, y: Array, neighbours: int) -> float:
    """Of each inner point from the others. Noise favours many neighbours, and a lopsided profile few."""
    return sum(
        (_parabola(np.delete(x - x[one], one), np.delete(y, one), neighbours)[0][0] - y[one]) ** 2
        for one in np.argsort(x)[1:-1]
    )


def _drop(offsets: Array, heights: Array, neighbours: int) -> float:
    (_, slope, bend), covariance, scatter = _parabola(offsets, heights, neighbours)
    if not (abs(slope) < -2 * bend and bend**2 > 4 * covariance[2, 2]):
        return _CHI_SQUARE / 2 + 2 * scatter  # a plateau has no top to misplace, only a noisy height
    gradient = np.array([0.0, -1 / (2 * bend), slope / (2 * bend**2)])  # of the top, -slope / (2 bend)
    return float(_CHI_SQUARE * (0.5 - bend * gradient @ covariance @ gradient))
