"""What commands show in the terminal. No text is ever read as markup."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    Task,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from .text import one_line

_LOG_EVERY = 30.0  # s between progress lines where stderr is a file
_UNLIMITED = 10_000  # columns

_openings: list[Progress] = []  # the line that stands until a command shows anything else
_activities: list[str] = []  # what holds the work up now
_logged: set[str] = set()


class _ActivityColumn(ProgressColumn):
    def render(self, task: Task) -> Text:
        return Text("".join(_activities[-1:]), style="dim")


@contextmanager
def opening(description: str) -> Iterator[None]:
    """In a terminal, show a line with the time so far, until anything else is shown."""
    console = Console(stderr=True)
    if console.is_terminal:
        label = TextColumn("{task.description}", markup=False)
        columns = (SpinnerColumn(), label, TimeElapsedColumn(), _ActivityColumn())
        line = Progress(
            *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
        )
        line.add_task(description, total=None)
        _openings.append(line)
        line.start()
    try:
        yield
    finally:
        _end_opening()


def _end_opening() -> None:
    while _openings:
        _openings.pop().stop()


@contextmanager
def activity(text: str) -> Iterator[None]:
    """Add `text` to the progress line meanwhile, or log it once where stderr is no terminal."""
    if text not in _logged:
        _logged.add(text)
        if not (console := Console(stderr=True)).is_terminal:
            console.print(_plain(text), soft_wrap=True)
    _activities.append(text)
    try:
        yield
    finally:
        _activities.pop()


class Advance(Protocol):
    """Moves a progress bar on."""

    def __call__(self, n: int = 1) -> None: ...


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Advance]:
    """Show a bar on stderr, or an occasional line where that is no terminal."""
    _end_opening()
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _logged_progress(description, total)
        return
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    label = TextColumn("{task.description}", markup=False)
    columns += (_ActivityColumn(),)
    with Progress(label, *columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(one_line(description), total=total)
        yield lambda n=1: bar.advance(task, n)


def _logged_progress(description: str, total: int | None) -> Advance:
    done, shown = 0, time.monotonic()

    def advance(n: int = 1) -> None:
        nonlocal done, shown
        done += n
        if time.monotonic() - shown >= _LOG_EVERY:
            shown = time.monotonic()
            line = f"{description}: {done}" + ("" if total is None else f"/{total}")
            Console(stderr=True).print(_plain(line), soft_wrap=True)

    return advance


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table on stdout. None shows as a dash and a float with three decimals.

    One too wide for the terminal comes in parts, which each repeat the first column.
    """
    _end_opening()
    cells = [[_plain(_cell(value)) for value in row] for row in rows]
    terminal, console = Console(), Console(width=_UNLIMITED)  # no figure is ever cut short
    room = terminal.width if terminal.is_terminal else _UNLIMITED
    parts = [[0]]
    for index in range(1, len(columns)):
        wider = _table(columns, cells, [*parts[-1], index])
        if len(parts[-1]) > 1 and console.measure(wider).maximum > room:
            parts.append([0])
        parts[-1].append(index)
    console.print(Text(one_line(title), style="bold"))
    for part in parts:
        console.print(_table(columns, cells, part))
        console.print()


def _table(columns: Sequence[str], cells: list[list[Text]], chosen: list[int]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index in chosen:
        numeric = index > 0 and all(row[index].plain[:1] in "+-0123456789" for row in cells)
        heading = Text("\n".join(map(one_line, columns[index].split("\n"))))
        table.add_column(heading, justify="right" if numeric else "left")
    for row in cells:
        table.add_row(*(row[index] for index in chosen))
    return table


def say(text: str) -> None:
    """Print one line on stdout."""
    _end_opening()
    Console().print(_plain(text), soft_wrap=True)


def warn(text: str) -> None:
    """Print one line on stderr."""
    _end_opening()
    Console(stderr=True).print(Text(f"warning: {one_line(text)}", style="yellow"), soft_wrap=True)


def _plain(text: str) -> Text:
    return Text(one_line(text))


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if isinstance(value, float) else str(value)
