"""What a long command shows on standard error while it works."""

import warnings
from importlib.util import find_spec
from time import monotonic

import rich.progress
from rich.console import Console

_LOG_SECONDS = 30.0  # between lines, where there is no terminal to draw a bar on


class Progress:
    """A bar and notes; or, unless `shown`, nothing but warnings."""

    def __init__(self, *, shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not shown, markup=False, emoji=False)
        notebook = self._console.is_jupyter and find_spec("ipywidgets") is not None
        self._live = shown and (self._console.is_terminal or notebook)
        self._bar = rich.progress.Progress(
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeElapsedColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("")
        self._logged = monotonic()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()

    def begin(self, total: int) -> None:
        self._bar.reset(self._task, total=total)
        if self._live and total:
            self._bar.start()

    def advance(self) -> None:
        self._bar.advance(self._task)
        if not self._live and monotonic() > self._logged + _LOG_SECONDS:
            self._logged, task = monotonic(), self._bar.tasks[0]
            self.note(f"{task.completed:.0f} of {task.total:.0f} runs done")

    def note(self, text: str) -> None:
        self._console.print(text, highlight=False, soft_wrap=True)

    def warn(self, text: str) -> None:
        if self._console.quiet:
            warnings.warn(text, stacklevel=3)
        self.note(f"Warning: {text}.")
