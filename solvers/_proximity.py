"""How far a bundle method steps, and when it stops."""

import math

import numpy as np

from ._cutting_planes import CuttingPlanes, Trial
from ._status import Status, Stop
from ._subproblems.bundle import Step

P = dict(lo=0.03, hi=10, up=1.3, pat=6, good=0.5, down=0.5, rec=1, blow=1e3, cutup=2, s0=1)


class Proximity:
    """The weight u of the proximal term ½u‖d‖², and the stopping test.

    u follows the curvature of the active pieces, as Newton's method would have it: it falls fast
    where f is piecewise linear, and does not fall after a failed step. Nothing here has a unit, so
    rescaling x or f leaves the iterates alone.
    """

    def __init__(self, model: CuttingPlanes, tol: float, locality: float) -> None:
        self.model, self.tol, self.locality = model, tol, locality
        self._x0, self._first_step = model.x, P["s0"] * (math.hypot(*model.x) or 1.0)
        slope = math.hypot(*model.g)
        self._unit = min(1.0, abs(model.f) + slope * self._first_step) or 1.0
        self.u = slope / self._first_step or 1.0
        self.failures = 0  # null steps in a row
        self._caution = 1.0  # u over the curvature, which is a lower estimate
        self._reach = 1.0  # lengthens the steps while they promise too little to tell anything
        self._idle = 0  # steps since f last fell by more than the tolerance
        self._f_idle = self._f_restart = math.inf

    def step(self, tilt: float = 0.0) -> Step:
        """The next step. This ends the run once no useful step is left."""
        model = self.model
        negligible = self.tol * (self._unit + abs(model.f))
        if self._f_idle - model.f > negligible:
            self._idle, self._f_idle = 0, model.f
        self._idle += 1
        self._reach = max(1.0, self._reach / 3)
        step = self._solve(self.u / self._reach, tilt if self.failures <= P["rec"] else 0)
        stuck = self._idle > 100 + 5 * min(model.x.size, 100)
        if step.decrease > negligible and not stuck:
            return step
        if self._certified():
            if model.convex or not self._gained(negligible) or not model.g.any():
                raise Stop(Status.CONVERGED, "")
            return self._restart()  # distant cuts prove nothing about a nonconvex f
        while step.decrease <= negligible and self._reach < 1e30:
            self._reach *= 10
            step = self._solve(self.u / self._reach)
        if step.decrease > negligible and not stuck:
            return step
        if not self._gained(negligible):
            raise Stop(Status.STALLED, "f no longer falls, but the cuts do not prove a minimum")
        return self._restart()

    def update(self, trial: Trial, step: Step, accepted: bool) -> None:
        """Adapt u to a trial point whose cut is in the model, before the centre moves."""
        model, u = self.model, self.u
        ratio = (model.f - trial.f) / step.decrease
        self.failures = 0 if accepted else self.failures + 1
        if self.failures > P["pat"]:
            self._caution *= P["up"]
        elif ratio > P["good"]:
            self._caution = max(1.0, self._caution * P["down"])
        least = P["lo"] * u if accepted else u
        if not accepted and not self._cuts_off(trial, step):
            least = P["cutup"] * u
        if ratio < -P["blow"] and self._reach == 1:
            least = 3 * u
        self.u = min(max(self._caution * model.curvature(), least, 1e-200), P["hi"] * u)

    def retreat(self) -> None:
        """The trial point had no finite value."""
        self.u *= 10 / self._reach
        self._reach = 1.0

    def _solve(self, u: float, tilt: float = 0.0) -> Step:
        return self.model.step(u, self.locality * self.u, tilt)

    def _cuts_off(self, trial: Trial, step: Step) -> bool:
        """Whether the new cut changes the next step. On a convex f it always does."""
        if self.model.convex:
            return True
        error = max(abs(self.model.errors[-1]), self.locality * self.u * trial.d.dot(trial.d))
        return bool(trial.g.dot(trial.d) - error >= -0.75 * step.decrease)

    def _radius(self) -> float:
        x = self.model.x
        return max(math.hypot(*x), math.hypot(*(x - self._x0)), self._first_step)

    def _certified(self) -> bool:
        """Whether the cuts show f(y) ≥ f(x) − 2ε for every y as near to x as 0 or the start is.

        A small predicted decrease alone may only mean that u is too large.
        """
        epsilon = self.tol ** (2 / 3) * (self._unit + abs(self.model.f))
        lam = self.model.lam
        radius = self._radius() * (1 if self.model.convex else 1e-3)
        step = self._solve(epsilon / radius**2)
        self.model.lam = lam
        return step.decrease <= epsilon

    def _gained(self, negligible: float) -> bool:
        """Whether f has fallen since the last restart, if there was one."""
        return self._f_restart - self.model.f > 1e3 * negligible

    def _restart(self) -> Step:
        model = self.model
        self._f_restart, self._idle, self.failures = model.f, 0, 0
        self._caution = self._reach = 1.0
        model.restart()
        self.u = math.hypot(*model.g) / (1e-4 * self._radius())
        return self._solve(self.u)
