"""Problems by name, and the suites."""

import re
from dataclasses import replace

from ._collections import BUILT_IN
from ._entry import Entry
from ._errors import InputError, unknown
from ._problem import Problem

_entries: dict[str, Entry] = dict(BUILT_IN)


def _collection(name: str) -> list[str]:
    return [entry.name for entry in BUILT_IN.values() if entry.collection == name]


# fmt: off
SUITES = {
    "core": ["maxq", "crescent", "max-quartics", "l1-stackloss"],
    "small": [
        "crescent", "cb2", "cb3", "dem", "ql", "lq", "mifflin1", "mifflin2", "rosen-suzuki", "shor",
        "maxquad", "maxq", "maxl", "goffin", "mxhilb", "l1hilb", "max-quartics", "l1-stackloss",
    ],
    "classic": [*_collection("general"), "max-quartics", *_collection("regression")],
    "minimax": _collection("minimax"),
    "scalable": [f"{name}@50" for name in ("maxq", "mxhilb", *_collection("scalable"))],
    "large": [f"{name}@1000" for name in ("maxq", "mxhilb", *_collection("scalable"))],
}
# fmt: on


def names(suite: str | None = None) -> list[str]:
    """The problems of a suite, or all registered problems."""
    if suite is None:
        return list(_entries)
    if suite not in SUITES:
        raise unknown("suite", suite, SUITES)
    return list(SUITES[suite])


def entries() -> list[Entry]:
    """What is known of every registered problem. This builds none."""
    return list(_entries.values())


def resolve(name: str) -> tuple[Entry, int]:
    """The entry and size that a name asks for. This checks the name and builds nothing."""
    if name in _entries:
        return _entries[name], _entries[name].n
    base, _, size = str(name).partition("@")
    if base not in _entries:
        raise unknown("problem", base, _entries)
    entry = _entries[base]
    sizes = entry.sizes or range(entry.n, entry.n + 1)
    if not re.fullmatch("[0-9]{1,18}", size) or int(size) not in sizes:
        valid = f"from {sizes[0]} to {sizes[-1]}" if entry.sizes else f"{entry.n} only"
        raise InputError(f"bad size in {name!r}: {base} has sizes {valid}")
    return entry, int(size)


def get(name: str) -> Problem:
    """The problem of that name: "maxq" at its standard size, or "maxq@50"."""
    entry, n = resolve(name)
    return replace(entry.build(n), name=name)


def register(problem: Problem) -> Problem:
    """Make a problem available by its name. This replaces a user's problem of the same name."""
    if not isinstance(problem, Problem):
        raise InputError(f"only a Problem can be registered, not {problem!r}")
    if problem.name.partition("@")[0] in BUILT_IN:
        raise InputError(f"{problem.name!r} is the name of a built-in problem; choose another")
    _entries[problem.name] = Entry(
        name=problem.name,
        build=lambda _: problem,
        n=problem.n,
        f_star=problem.f_star,
        convex=problem.convex,
        optimum=problem.optimum,
        structured=problem.structure is not None,
        collection="user",
        source=problem.source,
    )
    return problem
