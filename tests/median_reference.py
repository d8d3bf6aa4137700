"""The Tukey median in exact arithmetic, from every line through two observations."""

from fractions import Fraction
from itertools import permutations

import numpy as np


def exact_median(data, weights):
    """The centroid of the last region that is not empty, as lines of growing mass cut it down."""
    mass = {}
    for row, weight in zip(np.asarray(data).tolist(), np.asarray(weights).tolist(), strict=True):
        if weight > 0:
            point = tuple(map(Fraction, row))
            mass[point] = mass.get(point, 0) + Fraction(weight)
    unit = int(np.lcm.reduce(np.array([c.denominator for p in mass for c in p], object)))
    whole = max(weight.denominator for weight in mass.values())
    mass = {(int(x * unit), int(y * unit)): int(w * whole) for (x, y), w in mass.items()}

    # Lines along the axes close off collinear data.
    lines = [(a, b, p) for a, b in [(1, 0), (-1, 0), (0, 1), (0, -1)] for p in mass]
    lines += [(q[1] - p[1], p[0] - q[0], p) for p, q in permutations(mass, 2)]
    levels = {}
    for a, b, p in lines:
        c = a * p[0] + b * p[1]
        beyond = sum(weight for (x, y), weight in mass.items() if a * x + b * y > c)
        levels.setdefault(beyond, []).append((a, b, c))

    far = Fraction(max(abs(c) for p in mass for c in p) + 1)
    region = [(far, -far), (far, far), (-far, far), (-far, -far)]
    for level in sorted(levels):
        smaller = region
        for line in levels[level]:
            smaller = _cut(smaller, *line)
        if not smaller:
            break
        region = smaller
    return np.array([float(c / unit) for c in _centroid(region)])


def _edges(polygon):
    return zip(polygon, polygon[1:] + polygon[:1], strict=True)


def _cut(polygon, a, b, c):
    kept = []
    for (p, s), (q, t) in _edges([(p, a * p[0] + b * p[1] - c) for p in polygon]):
        if s <= 0:
            kept.append(p)
        if s < 0 < t or t < 0 < s:
            kept.append(tuple(u + (v - u) * s / (s - t) for u, v in zip(p, q, strict=True)))
    return list(dict.fromkeys(kept))


def _centroid(polygon):
    fans = [(p[0] * q[1] - p[1] * q[0], p, q) for p, q in _edges(polygon)]
    area = sum(cross for cross, _, _ in fans)
    if area == 0:
        return [(u + v) / 2 for u, v in zip(min(polygon), max(polygon), strict=True)]
    return [sum(cross * (p[i] + q[i]) for cross, p, q in fans) / (3 * area) for i in (0, 1)]
