"""A progress bar for a terminal or a notebook, which appears only once the work has proved to be long.

with Progress(wanted=True).stage("Reading the unknowns", total=len(rows)) as advance:
    for row in rows:
        ...
        advance(1)
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from html import escape

from dyncal_pymc.backend.compile_events import on_slow_compiling
from dyncal_pymc.backend.disk_cache import refuse_cache
from dyncal_pymc.backend.numba_kernels import WHY_NOT_KEPT
from dyncal_pymc.errors import is_terminal, tell

# Takes a further amount of work done.
type Advance = Callable[[int], None]
# Takes all the work done so far.
type _Show = Callable[[int], None]
# Opens a bar with a label and a total. The stack takes it away again.
type _OpenBar = Callable[[ExitStack, str, int], _Show]

# Both in seconds.
PATIENCE = 1.0
REFRESH = 0.1


class Progress:
    """The stages of one piece of work."""

    def __init__(self, wanted: bool) -> None:
        self.wanted = wanted
        self.start = time.monotonic()

    def compiling(self) -> AbstractContextManager[None]:
        """Within this, say so if the compiler makes the user wait."""
        if not self.wanted:
            return nullcontext()
        return on_slow_compiling(PATIENCE, _say_compiling)

    @contextmanager
    def stage(self, label: str, total: int) -> Iterator[Advance]:
        """Gives a function to call with each further amount of work done."""
        open_bar = _bar_for_display() if self.wanted else None
        show = None
        done = 0
        due = self.start + PATIENCE

        def advance(amount: int) -> None:
            nonlocal show, done, due
            done += amount
            if open_bar is None or time.monotonic() < due:
                return
            if show is None:
                show = open_bar(stack, label, total)
            show(done)
            due = time.monotonic() + REFRESH

        with ExitStack() as stack:
            yield advance


def _say_compiling() -> None:
    if WHY_NOT_KEPT:
        refuse_cache(WHY_NOT_KEPT, "NUMBA_CACHE_DIR")
    else:
        tell("Compiling. The result is kept, so later fits start faster.")


def _bar_for_display() -> _OpenBar | None:
    """None if the output goes to a file or a pipe."""
    if _in_notebook():
        return _notebook_bar
    if is_terminal(sys.stderr):
        return _terminal_bar
    return None


def _in_notebook() -> bool:
    if "IPython" not in sys.modules:
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _notebook_bar(stack: ExitStack, label: str, total: int) -> _Show:
    from IPython.display import HTML, display

    handle = display(HTML(""), display_id=True)
    stack.callback(handle.update, HTML(""))
    return lambda done: handle.update(HTML(f'<progress value="{done}" max="{total}"></progress> {escape(label)}'))


def _terminal_bar(stack: ExitStack, label: str, total: int) -> _Show:
    from rich import console, progress

    bar = progress.Progress(console=console.Console(stderr=True), transient=True, redirect_stdout=False)
    stack.enter_context(bar)
    task = bar.add_task(label, total=total)
    return lambda done: bar.update(task, completed=done)
