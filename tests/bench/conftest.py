import math

import pytest

from nsobench._storage.folder import save
from nsobench._storage.journal import frames
from nsobench._storage.results import Results, overlay


def made_up_run(problem, solver, cost, **columns):
    """f falls from 1 to 1e-12 at eval `cost`; with None it gets no lower than 0.5."""
    evals = cost or 100
    trace = [(1, 1e-3, 1.0), (evals, evals * 1e-3, columns.get("f_best", 1e-12 if cost else 0.5))]
    return {
        "problem": problem,
        "solver": solver,
        "start": 0,
        "n": 2,
        "options": "{}",
        "status": "converged" if cost else "stalled",
        "message": "",
        "f0": 1.0,
        "f_best": trace[-1][2],
        "f_star": 0.0,
        "optimum": "proven",
        "convex": True,
        "evals": evals,
        "oracle_class": "subgradient",
        "seconds": evals * 1e-3,
        "stationarity": 0.0,
        "budget": 1000,
        "timeout": math.nan,
        "seed": 0,
        "definition": [2.0, math.nan, 0.7],
        "environment": '{"cpu": "an abacus"}',
        "trace": trace,
    } | columns


@pytest.fixture
def made_up():
    """Results from rows of (problem, solver, evals to target[, other columns])."""

    def make(rows, folder=None, created="2025-01-01T00:00:00Z"):
        runs = [made_up_run(*row[:3], **(row[3] if row[3:] else {})) for row in rows]
        tables = frames(runs) if runs else [t[:0] for t in frames([made_up_run("p", "s", 2)])]
        results = overlay(None, Results(*tables, {"format_version": 1, "created": created}))
        if folder:
            folder.mkdir(parents=True)
            save(results, folder)
        return results

    return make
