"""The flags that turn a data file into an L1 regression."""

from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

_OPTIONS = {
    "data": {
        "metavar": "FILE",
        "type": click.Path(path_type=Path),
        "help": "Fit an L1 regression to a CSV, TSV, xlsx or parquet file.",
    },
    "target": {"metavar": "COLUMN", "help": "The column of --data that the others explain."},
    "ignore": {
        "metavar": "COLUMN",
        "multiple": True,
        "help": "Leave out a column, by name or number. Can be repeated.",
    },
    "decimal": {"metavar": "point|comma", "help": "The decimal mark, where it is in doubt."},
    "delimiter": {"metavar": "SIGN", "help": "What separates cells: a character, tab or space."},
    "encoding": {"metavar": "NAME", "help": "The file's encoding, such as cp1251."},
    "sheet": {"metavar": "NAME", "help": "The sheet of an xlsx file."},
    "header_row": {
        "metavar": "N",
        "type": click.IntRange(min=1),
        "help": "The row that names the columns.",
    },
}


def data_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags. The command gets `data`: None, or the problem and its coefficients' names."""

    @wraps(command)
    def with_data(*args: Any, **kwargs: Any) -> Any:
        given = {key: v for key in _OPTIONS if (v := kwargs.pop(key)) not in (None, ())}
        return command(*args, data=_read(given) if given else None, **kwargs)

    decorated: Callable[..., Any] = with_data
    for key, settings in reversed(_OPTIONS.items()):
        decorated = click.option(_flag(key), **settings)(decorated)  # type: ignore[arg-type]
    return decorated


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _read(given: dict[str, Any]) -> Any:
    if "data" not in given:
        raise click.UsageError(f"{_flag(next(iter(given)))} needs --data FILE")
    if "target" not in given:
        raise click.UsageError("--data needs --target COLUMN")
    from nsobench.problems._tables import regression_from_file

    return regression_from_file(given.pop("data"), notify=partial(click.echo, err=True), **given)
