"""What is minimised: the problem model, the registry and the collections."""

from ._formula import max_abs, maximum, norm, sum_abs, sum_of_maxima
from ._problem import Problem
from ._registry import get, names, register
from ._variants import variant

__all__ = [
    "Problem",
    "get",
    "max_abs",
    "maximum",
    "names",
    "norm",
    "register",
    "sum_abs",
    "sum_of_maxima",
    "variant",
]
