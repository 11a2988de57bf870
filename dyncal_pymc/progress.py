"""A progress bar for a terminal or a notebook, which appears only once the work has proved to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from html import escape
from typing import Any

from numba.core import event

type Advance = Callable[[int], None]

PATIENCE = 1.0


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _CompileNotice(event.Listener):
    """Says, once, why a first fit is slow."""

    def __init__(self) -> None:
        self.depth, self.since, self.spent, self.said = 0, 0.0, 0.0, False

    def on_start(self, _: Any) -> None:
        if not self.depth:
            self.since = time.monotonic()
        self.depth += 1
        if not self.said and self.spent + time.monotonic() - self.since > PATIENCE:
            self.said = True
            print("Compiling. The result is kept, so later fits start faster.", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.spent += time.monotonic() - self.since


def _notebook_bar(stack: ExitStack, label: str, total: int) -> Advance:
    from IPython.display import HTML, display

    handle = display(HTML(""), display_id=True)
    stack.callback(handle.update, HTML(""))
    return lambda done: handle.update(HTML(f'<progress value="{done}" max="{total}"></progress> {escape(label)}'))


def _terminal_bar(stack: ExitStack, label: str, total: int) -> Advance:
    from rich import console, progress

    options = {"transient": True, "redirect_stdout": False}
    bar = stack.enter_context(progress.Progress(console=console.Console(stderr=True), **options))  # type: ignore[arg-type]
    task = bar.add_task(label, total=total)
    return lambda done: bar.update(task, completed=done)


class Progress:
    """The stages of one piece of work."""

    def __init__(self, wanted: bool) -> None:
        self.wanted, self.start = wanted, time.monotonic()

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Within this, say so if the compiler makes the user wait."""
        with ExitStack() as stack:
            if self.wanted:
                stack.enter_context(event.install_listener("numba:compile", _CompileNotice()))
            yield

    @contextmanager
    def stage(self, label: str, total: int) -> Iterator[Advance]:
        """Gives a function to call with each further amount of work done."""
        make = _notebook_bar if _in_notebook() else _terminal_bar if sys.stderr.isatty() else None
        done, due, show = 0, self.start + PATIENCE, None

        def advance(amount: int) -> None:
            nonlocal done, due, show
            done += amount
            if self.wanted and make and time.monotonic() >= due:
                show = show or make(stack, label, total)
                show(done)
                due = time.monotonic() + 0.1

        with ExitStack() as stack:
            yield advance
