"""Counts that other codes needed. They were recorded elsewhere, and enter no ranking."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from nsobench._analysis.ranking import EVALS_SHIFT, shifted_mean


@dataclass(frozen=True)
class Recorded:
    method: str
    counts: pd.DataFrame  # problems × codes; NaN where a code failed or was not run


def recorded(name: str, runs: pd.DataFrame) -> Recorded:
    """data/NAME_counts.json, for the problems that were run from their standard start."""
    data = json.loads((files(__package__) / "data" / f"{name}_counts.json").read_text("utf-8"))
    method = data.pop("method")
    counts = pd.DataFrame(
        {code: {p: _evals(v) for p, v in row.items()} for code, row in data.items()}
    )
    counts = counts[counts.index.isin(runs["problem"][runs["start"] == 0])]
    return Recorded(method, counts.sort_index().astype("Int64").rename_axis("problem"))


def _evals(entry: Any) -> Any:
    return entry["evals"] if isinstance(entry, dict) else entry


def beside_ours(peers: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """The peers, and our solvers that ran all their problems with no richer an oracle than theirs.

    A peer's count above the budget of our runs is a failure, as it would be for ours.
    """
    runs = runs[(runs["start"] == 0) & runs["problem"].isin(peers.index)]
    budget = runs.groupby("problem")["budget"].max().reindex(peers.index)
    counts = {(code, "recorded elsewhere"): peers[code].astype(float) for code in peers}
    for name, own in runs.groupby("solver"):
        alike = own["oracle_class"].isin(["value", "subgradient"]) & (
            own["status"] != "unsupported"
        )
        if len(own) == len(peers) and alike.all():
            evals = own.set_index("problem")["evals_to_target"].astype(float)
            counts[str(name), "these results"] = evals.reindex(peers.index)
    rows = []
    for (solver, origin), evals in counts.items():
        solved = evals.where(evals <= budget)
        mean = shifted_mean(solved.fillna(budget), EVALS_SHIFT)
        rows.append((solver, origin, solved.count(), mean, np.exp(np.log(solved).mean())))
    columns = ["solver", "origin", "solved", "mean evals", "plain geometric mean where solved"]
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values(["solved", "mean evals"], ascending=[False, True])
