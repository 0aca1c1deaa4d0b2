"""The one definition of success, for stored results, reports and the gate alike."""

import numpy as np
import pandas as pd

TOLERANCE = 1e-6
KEY = ["problem", "solver", "start"]  # what identifies a run
CASE = ["problem", "start"]  # what a solver is run on


def judge(
    runs: pd.DataFrame, traces: pd.DataFrame, tolerance: float = TOLERANCE, *, key: list[str] = KEY
) -> pd.DataFrame:
    """`runs` with these columns set for the tolerance:

    f_reference: f*, or where that is unknown the best value of any run that stayed bounded.
    solved: f_best − f_reference ≤ tolerance · (1 + |f_reference|). Running off to −∞ is not
        solving, and nor is ending below a local optimum of a problem that has lower values.
    below_optimum: f_best is below f* by more than the standard tolerance.
    evals_to_target, seconds_to_target: the cost of a solved run; null for any other.
    """
    f_best = runs["f_best"].astype(float)
    f_star = runs["f_star"].astype(float)
    counts = np.isfinite(f_best) & ~runs["status"].isin(["unbounded", "unsupported"])
    reference = f_star.fillna(f_best.where(counts).groupby(runs["problem"]).transform("min"))
    slack = tolerance * (1 + reference.abs())
    below = f_star - f_best > TOLERANCE * (1 + f_star.abs())
    solved = counts & (f_best - reference <= slack) & ~(below & (runs["optimum"] == "local"))

    targets = runs[key].assign(reference=reference, slack=slack)[solved]
    steps = traces[[*key, "evals", "seconds", "f_best"]].merge(targets, on=key)
    hits = steps[steps["f_best"] - steps["reference"] <= steps["slack"]]
    first = hits.groupby(key, as_index=False)[["evals", "seconds"]].min()
    costs = runs[key].merge(first, on=key, how="left").set_axis(runs.index)
    return runs.assign(
        f_reference=reference,
        solved=solved,
        below_optimum=below,
        evals_to_target=costs["evals"].astype("Int64"),
        seconds_to_target=costs["seconds"].astype(float),
    )


def relative_gap(judged: pd.DataFrame) -> "pd.Series[float]":
    """What the tolerance bounds. It is negative below the optimum, and NaN without a value."""
    return (judged["f_best"] - judged["f_reference"]) / (1 + judged["f_reference"].abs())


def failed(judged: pd.DataFrame) -> "pd.Series[bool]":
    """Every run is exactly one of solved, unsupported and failed."""
    return ~judged["solved"] & (judged["status"] != "unsupported")
