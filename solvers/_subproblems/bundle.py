"""The bundle subproblem, for cuts with subgradients G (one a row), errors e and a weight u > 0:

    primal  min_d  max_i (g_iᵀd − e_i) + ½u‖d‖²
    dual    min_λ  ‖Gᵀλ‖²/(2u) + eᵀλ  over the simplex,  with d = −Gᵀλ/u.

One active-set loop solves it, first with the Gram matrix GGᵀ, which is fast, and if the duality gap
stays too large with a QR factorisation of G, which does not square the condition number. cvxopt is
the last resort. The answer with the smallest gap is returned.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesv, dorgqr, dtrtrs

from nsobench.problems._types import Array

GAP = 1e-6  # the duality gap that is accepted, relative to the optimal value
ROUNDING = 1e-14
TINY = 1e-75  # stands in for the length of a zero subgradient


class Step(NamedTuple):
    lam: Array
    d: Array
    aggregate: Array  # Gᵀλ
    error: float  # eᵀλ
    decrease: float  # ‖Gᵀλ‖²/u + eᵀλ, by which the cuts' maximum falls along d
    gap: float  # the duality gap

    @property
    def value(self) -> float:
        """The dual objective."""
        return 0.5 * (self.decrease + self.error)


# Minimises over the affine hull of some cuts, for u = 1. Gives their weights, and d if it knows
# a better value than −Gᵀλ.
Face = Callable[[list[int]], tuple[Array, Array | None]]


def solve_bundle(G: Array, e: Array, u: float = 1.0, start: Array | None = None) -> Step:
    """`start` is an earlier λ, with 0 for new cuts. The errors e must not be negative."""
    e = u * e  # this leaves the problem for u = 1, in the variable ud
    if start is None:
        start = np.zeros(len(e))
        start[np.argmin(0.5 * np.einsum("ij,ij->i", G, G) + e)] = 1
    system = _optimality_system(G, e)
    step = _active_set(G, e, start, _gram_face(system))
    if step.gap > GAP * step.value:
        step = min(step, _refine(G, e, system, step), key=_gap)
    if step.gap > GAP * step.value:
        step = min(step, _active_set(G, e, step.lam, _qr_face(G, e)), key=_gap)
        if step.gap > GAP * step.value + _rounding(G, e, step):
            step = min(step, _interior_point(G, e) or step, key=_gap)
    lam, d, aggregate, error, decrease, gap = step
    return Step(lam, d / u, aggregate, error / u, decrease / u, gap / u)


def least_norm(G: Array, start: Array | None = None) -> Step:
    """The point of the convex hull of the rows of G that is nearest to 0, as `aggregate`."""
    return solve_bundle(G, np.zeros(len(G)), start=start)


def _gap(step: Step) -> float:
    return step.gap


def _active_set(G: Array, e: Array, start: Array, face: Face) -> Step:
    support: list[int] = start.nonzero()[0].tolist()
    weights: list[float] = start[support].tolist()
    lam, step = start, None
    if not start[-1]:  # the newest cut is nearly always wanted
        support.append(len(e) - 1)
        weights.append(0.0)
    for _ in range(3 * len(e) + 10):
        z, d = face(support)
        target = z.tolist()
        if not abs(total := sum(target)) < math.inf:
            break
        if min(target) < 0:  # go towards z until a weight vanishes, and drop that cut
            negative = [i for i, t in enumerate(target) if t < 0]
            length, leaving = min([(weights[i] / (weights[i] - target[i]), i) for i in negative])
            weights = [abs(w + length * (t - w)) for w, t in zip(weights, target, strict=True)]
            del support[leaving], weights[leaving]
            if not support:
                break
            continue
        previous, weights = step, target
        lam = np.zeros(len(e))
        lam.put(support, z / total)
        step, entering = _measure(G, e, lam, d)
        if step.gap <= GAP * step.value or entering in support:
            return step
        if previous and (step.gap == previous.gap or step.value > (1 + 1e-9) * previous.value):
            # Rounding has taken over.
            return min(step, previous, key=_gap)
        support.append(entering)
        weights.append(0.0)
    return step or _measure(G, e, lam / lam.sum(), None)[0]


def _measure(G: Array, e: Array, lam: Array, d: Array | None) -> tuple[Step, int]:
    """The step with its duality gap, and the cut that is highest at d."""
    aggregate = lam.dot(G)
    square, error = float(aggregate.dot(aggregate)), float(lam.dot(e))
    d, length = (-aggregate, square) if d is None else (d, float(d.dot(d)))
    heights = G.dot(d) - e
    highest = int(heights.argmax())
    gap = heights.item(highest) + 0.5 * (length + square) + error
    return Step(
        lam, d, aggregate, error, square + error, gap if gap < math.inf else math.inf
    ), highest


def _rounding(G: Array, e: Array, step: Step) -> float:
    """What rounding alone may add to the gap for u = 1; it matters at a value near 0."""
    active = step.lam > 0
    slope, length = float(np.linalg.norm(G[active], axis=1).max()), math.hypot(*step.d)
    noise = ROUNDING * slope
    if length <= noise:  # the weights that would settle d are below the rounding of the others
        return slope * length + noise**2
    return noise * length + ROUNDING * float(e[active].max())


def _optimality_system(G: Array, e: Array) -> Array:
    """The symmetric matrix [GGᵀ 1; 1ᵀ 0], with the right-hand side [−e 1] as a last row."""
    m = len(e)
    system = np.empty((m + 2, m + 1))
    system.fill(1)
    system[:m, :m] = G.dot(G.T)
    system[m, m] = 0
    system[m + 1, :m] = -e
    # With this shift, dependent cuts give a long step along their null vector, and one leaves.
    diagonal = system.ravel()[: m * (m + 2) : m + 2]
    diagonal += ROUNDING * diagonal + TINY**2
    return system


def _gram_face(system: Array) -> Face:
    m = len(system) - 2

    def face(support: list[int]) -> tuple[Array, Array | None]:
        index = np.array([*support, m, m + 1])
        block = system.take(index, 0).take(index[:-1], 1)
        _, _, z, singular = dgesv(block[:-1].T, block[-1], True, True)
        return z[:-1] * math.nan if singular else z[:-1], None

    return face


def _refine(G: Array, e: Array, system: Array, step: Step) -> Step:
    """Level the active cuts at d once more. This corrects d itself, as Gᵀλ cancels too much."""
    index = np.concatenate([step.lam, [1]]).nonzero()[0]
    heights = np.concatenate([G.dot(step.d) - e, [0]])
    change = np.zeros(len(e) + 1)
    change[index] = dgesv(system.take(index, 0).take(index, 1), heights[index])[2]
    lam = step.lam + change[:-1]
    if not (lam.min() >= 0 and abs(change[:-1].sum()) < ROUNDING):
        return step
    return _measure(G, e, lam, step.d - change[:-1].dot(G))[0]


def _qr_face(G: Array, e: Array) -> Face:
    n = G.shape[1]
    norms = np.sqrt(np.einsum("ij,ij->i", G, G))

    def face(support: list[int]) -> tuple[Array, Array | None]:
        k = len(support)
        if k == 1:
            return np.ones(1), None
        # Relative to the shortest g_b, solve (g_i − g_b)ᵀd = e_i − e_b with d + g_b in their span.
        index = np.array(support)
        b = int(norms[index].argmin())
        base, others = support[b], index[index != support[b]]
        D = np.zeros((k - 1, n + k - 1))
        D[:, :n] = G[others] - G[base]
        D[:, n:].flat[::k] = ROUNDING * norms[others] + TINY  # as in `_optimality_system`
        R, tau, _, _ = dgeqrf(D.T)
        Q = dorgqr(R, tau)[0]
        y = dtrtrs(R, e[others] - e[base], trans=1)[0]
        d = np.zeros(n + k - 1)
        d[:n] = -G[base]
        along = y - d.dot(Q)
        d += Q.dot(along)
        d += Q.dot(y - d.dot(Q))  # projecting twice removes the cancellation in the first sum
        mu = -dtrtrs(R, along)[0]
        return np.concatenate([mu[:b], [1 - mu.sum()], mu[b:]]), d[:n]

    return face


def _interior_point(G: Array, e: Array) -> Step | None:
    from cvxopt import matrix, solvers  # rarely needed, and slow to import

    m = len(e)
    K = G @ G.T
    scale = float(np.min(0.5 * np.diag(K) + e)) or 1.0
    options = {"show_progress": False, "abstol": 1e-14, "reltol": 1e-10, "maxiters": 40}
    data = K / scale, e / scale, -np.eye(m), np.zeros(m), np.ones((1, m)), np.ones(1)
    with suppress(ArithmeticError, ValueError):
        lam = np.maximum(np.ravel(solvers.qp(*map(matrix, data), options=options)["x"]), 0)
        lam[lam < ROUNDING] = 0
        if 0 < lam.sum() < math.inf:
            return _measure(G, e, lam / lam.sum(), None)[0]
    return None
