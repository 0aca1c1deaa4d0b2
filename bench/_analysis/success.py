"""The one definition of success, for stored results, reports and the gate alike."""

import numpy as np
import pandas as pd

TOLERANCE = 1e-6
KEY = ["problem", "solver", "start"]  # what identifies a run


def judge(runs: pd.DataFrame, traces: pd.DataFrame, tolerance: float = TOLERANCE) -> pd.DataFrame:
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

    targets = runs[KEY].assign(reference=reference, slack=slack)[solved]
    steps = traces[[*KEY, "evals", "seconds", "f_best"]].merge(targets, on=KEY)
    hits = steps[steps["f_best"] - steps["reference"] <= steps["slack"]]
    first = hits.groupby(KEY, as_index=False)[["evals", "seconds"]].min()
    costs = runs[KEY].merge(first, on=KEY, how="left").set_axis(runs.index)
    return runs.assign(
        f_reference=reference,
        solved=solved,
        below_optimum=below,
        evals_to_target=costs["evals"].astype("Int64"),
        seconds_to_target=costs["seconds"].astype(float),
    )
