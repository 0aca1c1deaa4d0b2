"""The scalable problems of Haarala, Miettinen and Mäkelä, less maxq and mxhilb of `general`.

In each sum over neighbours, a is x_i and b is x_{i+1}.
"""

import math
from functools import partial

import casadi as ca
import numpy as np
from scipy.special import xlogy

from .._formula import maximum, sum_of_maxima
from .._types import Array, Symbol
from .declare import Collection
from .general import SIZES

SOURCE = "Haarala, Miettinen and Mäkelä, Optimization Methods and Software 19(6), 2004"

problem = partial(Collection("scalable", SOURCE).problem, n=50, sizes=SIZES)
vanishing = partial(problem, f_star=0, x_star=0, convex=False, optimum="proven")


@problem(
    "chained-lq",
    x0=-0.5,
    f_star=lambda n: -(n - 1) * math.sqrt(2),
    x_star=math.sqrt(0.5),
    convex=True,
)
def chained_lq(x: Symbol) -> Symbol:
    a, b = x[:-1], x[1:]
    return ca.sum1(-a - b) + sum_of_maxima(0, a**2 + b**2 - 1)


def _cb3_pieces(x: Symbol) -> list[Symbol]:
    a, b = x[:-1], x[1:]
    return [a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * ca.exp(b - a)]


@problem("chained-cb3-1", x0=2, f_star=lambda n: 2 * (n - 1), x_star=1, convex=True)
def chained_cb3_1(x: Symbol) -> Symbol:
    return sum_of_maxima(*_cb3_pieces(x))


@problem("chained-cb3-2", x0=2, f_star=lambda n: 2 * (n - 1), x_star=1, convex=True)
def chained_cb3_2(x: Symbol) -> Symbol:
    return maximum([ca.sum1(piece) for piece in _cb3_pieces(x)])


@vanishing("active-faces", x0=1, note="Its pieces are once but not twice differentiable.")
def active_faces(x: Symbol) -> Symbol:
    y = ca.vertcat(ca.sum1(x), x)
    sign = ca.if_else(y < 0, -1, 1)
    h = sign * ca.log1p(sign * y)  # ln(1 + |y|) = max(h, −h)
    return maximum(ca.horzcat(h, -h).T)


@vanishing("brown-2", x0=lambda n: np.resize([-1, 1], n), form="black box")
def brown_2(x: Array) -> tuple[float, Array]:
    """Σ |a|^(b² + 1) + |b|^(a² + 1)."""
    f, g = 0.0, np.zeros(x.size)
    for i, j in (np.s_[:-1], np.s_[1:]), (np.s_[1:], np.s_[:-1]):
        base, power = np.abs(x[i]), x[j] ** 2 + 1
        term = base**power
        f += term.sum()
        g[i] += np.where(x[i] < 0, -power, power) * base ** (power - 1)
        g[j] += 2 * x[j] * xlogy(term, base)
    return f, g


@problem(
    "chained-mifflin-2",
    x0=-1,
    f_star={50: -34.795181409548}.get,
    convex=True,
    note="Often labelled nonconvex, but each term is a maximum of convex pieces.",
)
def chained_mifflin_2(x: Symbol) -> Symbol:
    a, b = x[:-1], x[1:]
    u = a**2 + b**2 - 1
    return -ca.sum1(a) + sum_of_maxima(3.75 * u, 0.25 * u)  # 2u + 1.75|u|


def _crescent_pieces(x: Symbol) -> list[Symbol]:
    a, b = x[:-1], x[1:]
    return [a**2 + (b - 1) ** 2 + b - 1, -(a**2) - (b - 1) ** 2 + b + 1]


@vanishing("chained-crescent-1", x0=lambda n: np.resize([-1.5, 2], n))
def chained_crescent_1(x: Symbol) -> Symbol:
    return maximum([ca.sum1(piece) for piece in _crescent_pieces(x)])


@vanishing("chained-crescent-2", x0=lambda n: np.resize([-1.5, 2], n))
def chained_crescent_2(x: Symbol) -> Symbol:
    return sum_of_maxima(*_crescent_pieces(x))
