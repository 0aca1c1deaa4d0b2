"""Several stored results as one. Runs that cannot be compared are refused."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from nsobench._storage.results import Results
from nsobench.problems._errors import InputError

from .success import CASE, KEY, judge


@dataclass(frozen=True)
class Merged:
    sources: dict[str, Results]  # by name, the oldest first
    runs: pd.DataFrame  # the newest of each run, judged; `source` is a position in `sources`
    traces: pd.DataFrame
    every_run: pd.DataFrame  # the older ones too, all judged against one optimum


def merge(stored: Mapping[str, Results]) -> Merged:
    """Disjoint runs combine. Of a run that is stored several times, the newest counts."""
    sources = dict(sorted(stored.items(), key=lambda item: _created(item[1])))
    runs = _stack(results.runs for results in sources.values())
    traces = _stack(results.traces for results in sources.values())
    _refuse_other_definitions(runs[runs["evals"] > 0], list(sources))
    _refuse_other_budgets(runs, list(sources))
    runs = _with_known_facts(runs)
    newest = runs.drop_duplicates(KEY, keep="last").sort_values(KEY, ignore_index=True)
    its_traces = traces.merge(newest[[*KEY, "source"]], on=[*KEY, "source"])
    every_run = judge(runs, traces, key=[*KEY, "source"]) if len(newest) < len(runs) else None
    newest = judge(newest, its_traces)
    return Merged(sources, newest, its_traces, newest if every_run is None else every_run)


def same_definition(first: Sequence[Any], second: Sequence[Any]) -> np.ndarray[Any, Any]:
    """For two lists of stored definitions: which are the same problem from the same start."""
    lengths = [len(a) == len(b) for a, b in zip(first, second, strict=True)]
    padded = np.array(list(zip_longest(*first, *second, fillvalue=0.0)), dtype=float)
    a, b = np.split(padded.reshape(len(padded), 2 * len(first)), 2, axis=1)
    close = np.isclose(a, b, rtol=1e-9, atol=1e-9, equal_nan=True)
    return np.asarray(close.all(axis=0) & np.array(lengths, dtype=bool))


def _created(results: Results) -> pd.Timestamp:
    created = pd.to_datetime(str(results.provenance.get("created")), utc=True, errors="coerce")
    return pd.Timestamp(0, tz="UTC") if pd.isna(created) else created


def _stack(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    numbered = [frame.assign(source=k) for k, frame in enumerate(frames)]
    return pd.concat([f for f in numbered if len(f)] or numbered[:1], ignore_index=True)


def _with_known_facts(runs: pd.DataFrame) -> pd.DataFrame:
    """A run that died before its first eval may not know its problem; the other runs do."""
    facts = ["n", "f_star", "optimum", "convex"]
    known = runs.sort_values("evals").drop_duplicates("problem", keep="last")
    return runs.drop(columns=facts).merge(known[["problem", *facts]], on="problem", how="left")


def _refuse_other_definitions(runs: pd.DataFrame, names: list[str]) -> None:
    both = runs.merge(runs.drop_duplicates(CASE), on=CASE, how="left", suffixes=("", "_first"))
    differ = both[~same_definition(list(both["definition"]), list(both["definition_first"]))]
    if len(differ):
        run = differ.iloc[0]
        seeds = run["start"] > 0 and run["seed"] != run["seed_first"]
        raise InputError(
            f"{run['problem']} (start {run['start']}) is defined differently for "
            f"{run['solver_first']} in {names[run['source_first']]} and for {run['solver']} in "
            f"{names[run['source']]}{', whose seeds differ' if seeds else ''}; "
            "run them again on one definition, or report them apart"
        )


def _refuse_other_budgets(runs: pd.DataFrame, names: list[str]) -> None:
    budgets = runs[["problem", "source", "budget"]].drop_duplicates()
    both = budgets.merge(budgets, on="problem", suffixes=("", "_other"))
    differ = both[
        (both["source"] < both["source_other"]) & (both["budget"] != both["budget_other"])
    ]
    if len(differ):
        run = differ.iloc[0]
        raise InputError(
            f"{run['problem']} has a budget of {run['budget']} evals in {names[run['source']]} "
            f"and of {run['budget_other']} in {names[run['source_other']]}; "
            "run them again with one budget, or report them apart"
        )
