"""A cutting-plane model that also estimates how much f curves away from each cut."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsobench.problems._types import Array, Indices

from ._bundle import Bundle
from ._subproblems.bundle import Step, solve_bundle

EPSILON = float(np.finfo(float).eps)
SYMMETRY = 1e-3  # how nearly two cuts must miss each other's points equally to count as one piece


class Trial(NamedTuple):
    """What the oracle said at the centre plus d."""

    d: Array
    f: float
    g: Array


class CuttingPlanes(Bundle):
    """The cuts around the centre x, each with the point x + offsets[i] where it was made.

    curvatures[i] is the largest ρ for which cut i plus ½ρ‖· − its point‖² stays below every value
    seen since. It is the curvature of the cut's own piece once another point falls on that piece,
    which smooth[i] records. It is 0 on a flat piece, and negative only where f is not convex.
    """

    def __init__(self, x: Array, f: float, g: Array, size: int, convex: bool) -> None:
        super().__init__(g, size)
        self.x, self.f, self.g, self.convex = x, f, g, convex
        self.offsets = np.zeros_like(self.G)
        self.curvatures = np.full(1, math.inf)
        self.smooth = np.zeros(1, dtype=bool)
        self.spreads = np.zeros(1)  # the variance of an aggregate's points about their mean

    def observe(self, trial: Trial) -> None:
        """Add the cut made at a trial point."""
        d, f, g = trial
        if len(self) >= self.size:
            self._make_room()
        change, slope = f - self.f, float(g.dot(d))
        # Rounding must not lift a cut above f, nor pass for curvature.
        noise = EPSILON * (abs(f) + abs(self.f) + abs(slope))
        apart = d - self.offsets
        squares = 0.5 * (np.einsum("ij,ij->i", apart, apart) + self.spreads) + 1e-300
        under_new = change + self.errors - self.G.dot(d)  # each cut's error at the new point
        under_old = apart.dot(g) - np.einsum("ij,ij->i", self.G, apart) - under_new  # vice versa
        old = (under_new + noise) / squares
        new = np.where(self.spreads > 0, math.inf, (under_old + noise) / squares)
        alike = np.abs(old - new) < SYMMETRY * (old + new)  # equal on a quadratic
        nearest = new.argmin()

        smooth = np.where(old < 0.99 * self.curvatures, alike, self.smooth)
        self.smooth = np.concatenate([smooth, [alike[nearest]]])
        self.curvatures = np.concatenate([np.minimum(self.curvatures, old), [new[nearest]]])
        self.offsets = np.concatenate([self.offsets, d[None]])
        self.spreads = np.concatenate([self.spreads, [0.0]])
        self.add(g, slope - change + noise)

    def recentre(self, trial: Trial) -> None:
        self.move(trial.d, trial.f - self.f)
        self.offsets = self.offsets - trial.d
        self.x, self.f, self.g = self.x + trial.d, trial.f, trial.g

    def curvature(self) -> float:
        """The curvature of the pieces that the last step combined."""
        active = self.lam > 0
        return float(self.lam[active].dot(np.abs(self.curvatures[active])))

    def step(self, u: float, locality: float = 0.0, tilt: float = 0.0) -> Step:
        """The proximal step for the weight u.

        On a nonconvex f a cut at distance s counts as at least locality · s² below the centre.
        With a tilt, a cut on a smooth piece gives way to the tangent at the centre of the cut plus
        that fraction of its curvature, which is closer to the piece but no longer a lower bound.
        """
        G, errors = self.G, self.errors
        if tilt or not self.convex:
            squares = self.squared_distances()
        if tilt:
            concave = (self.curvatures < 0) & (not self.convex)
            bend = np.where(concave, self.curvatures, 0)
            bend = np.where(self.smooth, tilt * self.curvatures, bend)
            G, errors = G - bend[:, None] * self.offsets, errors - 0.5 * bend * squares
        if not self.convex:
            errors = np.maximum(np.abs(errors), locality * squares)
        step = solve_bundle(G, np.maximum(errors, 0), u, self.lam)
        self.lam = step.lam
        return step

    def squared_distances(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.offsets, self.offsets) + self.spreads)

    def restart(self) -> None:
        """Forget every cut but the centre's own."""
        CuttingPlanes.__init__(self, self.x, self.f, self.g, self.size, self.convex)

    def keep(self, kept: NDArray[np.bool_]) -> None:
        super().keep(kept)
        self.offsets, self.spreads = self.offsets[kept], self.spreads[kept]
        self.curvatures, self.smooth = self.curvatures[kept], self.smooth[kept]

    def _merge(self, pair: Indices, shares: Array) -> None:
        super()._merge(pair, shares)
        i, j = pair
        apart = self.offsets[i] - self.offsets[j]
        self.spreads[j] = shares.dot(self.spreads[pair]) + shares.prod() * apart.dot(apart)
        self.offsets[j] = shares.dot(self.offsets[pair])
        self.curvatures[j] = shares.dot(self.curvatures[pair])
        self.smooth[j] = False
