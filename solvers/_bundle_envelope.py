"""The Moreau–Yosida envelope of a black box: an inner bundle method, and secant curvature."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nsobench.problems._types import Array

from ._bundle import Bundle, default_size
from ._envelope import Envelope, Metric, Point
from ._memory import require_dense
from ._oracle import Oracle
from ._subproblems.bundle import solve_bundle
from ._subproblems.linear import EPS, plus


class BundleEnvelope(Envelope):
    """F to within `precision` · ½‖x − p‖²_M, or `tolerance` · (1 + |F|) if that is larger.

    One bundle serves all proximal points. Its cuts live in the variables in which M is a number.
    """

    def __init__(
        self,
        oracle: Oracle,
        x0: Array,
        metric: ArrayLike,
        precision: float = 0.0,
        tolerance: float = 1e-12,
    ) -> None:
        require_dense(oracle.n, oracle.n)
        self.metric = Metric(metric, oracle.n)
        self._oracle, self._precision, self._tolerance = oracle, precision, tolerance
        self._y = x0  # the bundle's centre
        self._f, g = oracle.value_and_subgradient(x0)
        self._bundle = Bundle(self.metric.whiten(g), default_size(oracle.n))
        self._concavity = 0.0
        self._V: Array | None = None
        self._weight = math.nan  # the metric's weight that V was built for

    def at(self, x: Array, near: Point | None = None, ceiling: float = math.inf) -> Point:
        metric, bundle = self.metric, self._bundle
        u = metric.weight
        if near:
            self._recentre(*near.state)
        for _ in range(50 + 5 * bundle.size):
            y, f = self._y, self._f
            pull = metric.times(y - x)
            F = f + float(pull @ (y - x)) / 2
            # Around y, the proximal term tilts every cut by its own gradient.
            step = solve_bundle(bundle.G + metric.whiten(pull), self._errors(), u, bundle.lam)
            bundle.lam = step.lam
            error = (step.decrease + step.error) / 2
            p = y + metric.unwhiten(step.d)
            gradient = metric.times(x - p)
            noise = 4 * EPS * (abs(F) + float(np.linalg.norm(gradient) * np.linalg.norm(y)))
            allowed = self._precision * float(gradient @ (x - p)) / 2
            if error <= max(allowed, self._tolerance * (1 + abs(F)), noise) or F - error > ceiling:
                break
            if not self._cut(x, p, F):
                break
        return Point(x, F, gradient, y, f, error, noise, (y, f))

    def _errors(self) -> Array:
        """On a nonconvex f, a cut counts for less the farther away it was made."""
        errors = self._bundle.errors
        if self._oracle.convex:
            return np.maximum(errors, 0)
        squares = self._bundle.distances**2 + 1e-300
        above = np.where(errors < -1e-12 * (1 + abs(self._f)), -errors / squares, 0)
        self._concavity = max(self._concavity, float(above.max()))
        return np.maximum(np.abs(errors), self._concavity * squares)

    def _cut(self, x: Array, z: Array, F: float) -> bool:
        """Add the cut at z, or nearer to the centre if f is not finite there. False if it is lost."""
        for _ in range(60):
            before = self._oracle.evals
            f, g = self._oracle.value_and_subgradient(z)
            if f < math.inf:
                break
            z = self._y + (z - self._y) / 4
        if f == math.inf or self._oracle.evals == before:
            return False
        y, f_y = self._y, self._f
        self._recentre(z, f)
        self._bundle.add(self.metric.whiten(g), 0.0)
        if not f + float(self.metric.times(z - x) @ (z - x)) / 2 < F:
            self._recentre(y, f_y)
        return True

    def _recentre(self, y: Array, f: float) -> None:
        step = self.metric.whiten(self.metric.times(y - self._y)) / self.metric.weight
        self._bundle.move(step, f - self._f)
        self._y, self._f = y, f

    def hessian(self, point: Point) -> Array:
        if self._V is None or self._weight != self.metric.weight:
            n = point.x.size
            self._V, self._weight = plus(np.zeros((n, n)), self.metric.M), self.metric.weight
        return self._V

    def newton(self, point: Point, mu: float) -> tuple[Array, float]:
        V = self.hessian(point)
        d = -np.linalg.solve(plus(V, max(mu, 1e-10) * self.metric.M), point.gradient)
        return d, float(d @ V @ d)

    def moved(self, old: Point, new: Point) -> None:
        """The BFGS update, from the difference of two gradients."""
        V, step = self.hessian(old), new.x - old.x
        change, expected = new.gradient - old.gradient, V @ step
        if not (curvature := float(step @ expected)) > 0:
            return
        if change @ self.metric.solve(change) > 2 * (change @ step):  # (3.3) shows it is error
            return
        if change @ step < 0.2 * curvature:  # Powell's damping, for where F is linear
            change = expected + (change - expected) * 0.8 * curvature / (curvature - change @ step)
        self._V = (
            V
            + np.outer(change, change / (change @ step))
            - np.outer(expected, expected / curvature)
        )
