"""What the registry knows of a problem without building it."""

from collections.abc import Callable
from dataclasses import dataclass

from ._problem import Optimum, Problem


@dataclass(frozen=True)
class Entry:
    name: str
    build: Callable[[int], Problem]  # from the number of variables
    n: int  # the standard size
    f_star: float | None  # at the standard size
    convex: bool
    optimum: Optimum
    structured: bool
    collection: str
    source: str
    note: str = ""
    sizes: range | None = None  # the sizes that name@n may ask for; None if n is fixed
