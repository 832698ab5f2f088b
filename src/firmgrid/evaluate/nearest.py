"""The point of a polytope nearest the origin, given only a way to solve LPs over it."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from firmgrid.arrays import Floats
from firmgrid.errors import SolverError


def nearest_to_origin(
    vertex: Floats, position: Callable[[Floats], Floats], lowest_along: Callable[[Floats], Floats]
) -> Floats:
    """Simplicial decomposition: add the best vertex to a hull until none is better. It is finite.

    `position` is an affine map into the space where distance counts, and `lowest_along(d)` is a
    vertex with the least `d . position`.
    """
    hull, best = vertex[np.newaxis], vertex
    for _ in range(100 + 100 * len(position(vertex))):
        here = position(best)
        vertex = lowest_along(here)
        if here @ (here - position(vertex)) <= 1e-14 * (here @ here):
            return best
        hull = np.vstack([hull, vertex])
        corners = np.array([position(corner) for corner in hull]) / np.linalg.norm(here)
        # Non-negative least squares against a row of ones gives convex weights, up to a factor.
        target = np.append(np.zeros(len(here)), 1.0)
        weights = nnls(np.vstack([corners.T, np.ones(len(hull))]), target, maxiter=100_000)[0]
        better = weights @ hull / weights.sum()
        if position(better) @ position(better) >= here @ here:
            return best
        hull, best = hull[weights > 0], better
    raise SolverError("the sharing of load shed among buses did not converge")
