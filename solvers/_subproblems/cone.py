"""A convex model on the unit box, minimised by cvxopt as a cone program.

With a variable t_j for each group the program is

    minimise gᵀd + ½dᵀWd + Σ_j t_j   subject to   |d_i| ≤ 1,
    c_i + J_i d ≤ t_j for the pieces of a maximum,   ‖c_j + J_j d‖ ≤ t_j for a norm.

Its Newton systems are solved here, with every t_j eliminated, so that they have order n however
many groups there are.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from cvxopt import matrix, misc, solvers
from scipy import sparse
from scipy.linalg import lapack

from nsobench.problems._types import Array, Matrix

from .linear import factor_saddle, is_dense, plus, scaled
from .model import Model, Solution

RELATIVE_GAP = 1e-9


def solve_cone(model: Model, accuracy: float) -> Solution | None:
    """The minimiser, to within `accuracy` if rounding allows; None if cvxopt fails."""
    program = _Program(model)
    for looser in 1, 1e3, 1e6:
        options = {
            "show_progress": False,
            "abstol": looser * max(accuracy / program.size, 1e-22),
            "reltol": looser * RELATIVE_GAP,
            "feastol": 1e-6,
            "maxiters": 60,
            "refinement": int(model.outer.has_norms),
        }
        try:
            answer = solvers.coneqp(
                program.P,
                matrix(program.q),
                program.G,
                matrix(program.h),
                program.dims,
                kktsolver=program.factor,
                options=options,
            )
        except (ArithmeticError, ValueError):
            continue
        x, s, z = (_view(answer[key]) for key in "xsz")
        if np.isfinite(x.sum() + s.sum() + z.sum()):
            return program.solution(x, s, z)
    return None


def _view(vector: Any) -> Array:
    return np.frombuffer(vector)


class _Program:
    """The data in cvxopt's form Gx + s = h. The rows are: the box, the maxima, the cones."""

    def __init__(self, model: Model) -> None:
        outer, n = model.outer, model.g.size
        p, k, m = outer.p, outer.k, outer.groups.m
        reach = abs(model.J) @ np.ones(n)
        c = outer.centred(model.c)
        # A piece that cannot become active in the box is raised to where it still cannot.
        c[:p] = np.maximum(
            c[:p], -2 * (reach[:p] + reach[outer.leaders(c)][outer.owner[:p]]) - _tiny(reach)
        )
        self.size = float(max(reach.max(initial=0), np.abs(model.g).max())) or 1.0
        self.size = max(self.size, 1e-8 * float(model.W.diagonal().max()))
        self.outer, self.n = outer, n
        self.W, self.J = model.W / self.size, model.J / self.size
        self.transposed = self.J.T
        self.q = np.concatenate([model.g / self.size, np.ones(len(outer.groups))])

        cones = np.arange(len(outer.groups) - k)
        self.linear = slice(2 * n, 2 * n + p)
        self.heads = 2 * n + outer.starts[k:] + cones  # each cone's row for t_j
        self.rows = 2 * n + np.arange(m) + np.maximum(outer.owner - k + 1, 0)  # each piece's row
        self.dims = {"l": 2 * n + p, "q": (outer.groups.sizes[k:] + 1).tolist(), "s": []}
        self.h = np.ones(2 * n + m + len(cones))
        self.h[self.rows] = -c / self.size
        # Measuring t_j from the norm's present value makes the objective the decrease itself.
        self.h[self.heads] = outer.groups.values(c)[k:] / self.size

    def P(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0) -> None:
        out = _view(y)
        out *= beta
        out[: self.n] += alpha * (self.W @ _view(x)[: self.n])

    def G(self, x: Any, y: Any, trans: str = "N", alpha: float = 1.0, beta: float = 0.0) -> None:
        out = _view(y)
        out *= beta
        out += alpha * (self._forward if trans == "N" else self._backward)(_view(x))

    def _forward(self, x: Array) -> Array:
        d, t, outer = x[: self.n], x[self.n :], self.outer
        if not outer.has_norms:
            return np.concatenate([d, -d, self.J @ d - t[outer.owner]])
        y = np.concatenate([d, -d, np.zeros(len(self.h) - 2 * self.n)])
        y[self.rows], y[self.heads] = self.J @ d, -t[outer.k :]
        y[self.linear] -= t[outer.owner[: outer.p]]
        return y

    def _backward(self, z: Array) -> Array:
        n, lam = self.n, z[self.rows]
        t = self.outer.sums(lam)
        t[self.outer.k :] = z[self.heads]
        return np.concatenate([z[:n] - z[n : 2 * n] + self.transposed @ lam, -t])

    def factor(self, scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        """cvxopt's `kktsolver`: a solver for P + GᵀS⁻²G, where S is its current scaling.

        Eliminating t_j leaves group j with the form min_τ Σ_i D_i (J_i d − a_i τ)² + b_j τ².
        """
        outer, n, k = self.outer, self.n, self.outer.k
        weights = _view(scaling["di"]) ** 2
        D, a, b = weights[2 * n :], np.ones(outer.groups.m), np.zeros(len(outer.groups))
        if outer.has_norms:
            v, inverse = [_view(v) for v in scaling["v"]], np.array(scaling["beta"]) ** -2.0
            D = np.concatenate([D, np.repeat(inverse, outer.groups.sizes[k:])])
            a[outer.p :] = np.concatenate([2 * u[0] * u[1:] for u in v])
            b[k:] = inverse / 2
        pivots, coupling = outer.sums(D * a * a) + b, D * a
        solve = self._reduced(plus(self.W, weights[:n] + weights[n : 2 * n]), D, a, b, pivots)
        if outer.has_norms:
            pivots[k:] *= 2
            coupling[outer.p :] *= np.repeat([2 - 4 * u[0] ** 2 for u in v], outer.groups.sizes[k:])

        def solve_kkt(x: Any, _: Any, z: Any) -> None:
            weighted = +z
            misc.scale(weighted, scaling, inverse="I")
            misc.scale(weighted, scaling, inverse="I")
            u, w = _view(x), _view(z)
            u += self._backward(_view(weighted))
            u[:n] = solve(u[:n] + self.transposed @ (coupling * (u[n:] / pivots)[outer.owner]))
            u[n:] = (u[n:] + outer.sums(coupling * (self.J @ u[:n]))) / pivots
            w[:] = self._forward(u) - w
            misc.scale(z, scaling, inverse="I")

        return solve_kkt

    def _reduced(
        self, H: Matrix, D: Array, a: Array, b: Array, pivots: Array
    ) -> Callable[[Array], Array]:
        outer, J = self.outer, self.J
        if not is_dense(J):
            m, groups = outer.groups.m, len(b)
            A = sparse.csr_array((-a, outer.owner, np.arange(m + 1)), shape=(m, groups))
            H = sparse.block_diag([H, sparse.diags_array(b)], format="csr")
            saddle = factor_saddle(H, sparse.hstack([J, A], format="csr"), 1 / D)
            return lambda r: saddle(np.concatenate([r, np.zeros(groups + m)]))[: self.n]
        # Subtracting the group's mean before squaring avoids cancellation when D is extreme.
        means = outer.sums(scaled(J, D * a)) / pivots[:, None]
        B = scaled(J - scaled(means[outer.owner], a), np.sqrt(D))
        K = H + B.T @ B
        if outer.has_norms:
            K += means.T @ scaled(means, b)
        for ridge in 0, 1e-14, 1e-11:
            L, failed = lapack.dpotrf(plus(K, ridge * K.diagonal()) if ridge else K)
            if not failed:
                return lambda r: lapack.dpotrs(L, r)[0]
        raise ArithmeticError("singular matrix")

    def solution(self, x: Array, s: Array, z: Array) -> Solution:
        """The answer, with a constraint taken as active if its multiplier outweighs its slack."""
        n, outer = self.n, self.outer
        d, lam = np.clip(x[:n], -1, 1), outer.feasible(z[self.rows])
        unit = max(abs(float(self.q @ x)), float(s @ z) / 1e-6)
        at_bound = z[: 2 * n] > unit * s[: 2 * n]
        active = unit * lam > s[self.rows]
        active[outer.leaders(lam)] = True
        if outer.has_norms:
            room = (1 - outer.groups.values(lam)[outer.k :]) * unit > s[self.heads]
            active[outer.p :] = np.repeat(room, outer.groups.sizes[outer.k :])
        return Solution(d, lam, active, 1.0 * at_bound[:n] - at_bound[n:])


def _tiny(reach: Array) -> float:
    return float(reach.max(initial=0)) * 1e-3 or 1.0
