"""What commands print: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_STYLES = {
    "fail": "red",
    "failed": "red",
    "checks-failed": "red",
    "warn": "yellow",
    "pass": "green",
    "done": "green",
}
_UNWRAPPED = 10_000


class _Display:
    """The command line switches bars on; a notebook or a worker never shows them."""

    wanted = False
    bars: Progress | None = None


class _Messages(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        level, message = record.levelname.lower(), record.getMessage()
        if self.as_json:
            time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            line = json.dumps(
                {"time": time, "level": level, "message": message, **getattr(record, "fields", {})}
            )
        else:
            line = _printable(f"Warning: {message}" if level == "warning" else message)
        print(line, file=sys.stderr, flush=True)


@contextmanager
def command_line_output(*, as_json: bool) -> Iterator[None]:
    """Send the `arealis` logger to standard error, as lines of text or of JSON."""
    logger, handler = logging.getLogger("arealis"), _Messages(as_json)
    before = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    _Display.wanted = sys.stderr.isatty() and not as_json
    try:
        yield
    finally:
        _Display.wanted = False
        logger.removeHandler(handler)
        logger.setLevel(before)


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a bar, if a person is watching. The block gets a function to call with each amount done."""
    if not _Display.wanted:
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with ExitStack() as stack:
        if _Display.bars is None:
            _Display.bars = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
            stack.callback(setattr, _Display, "bars", None)
        bars = _Display.bars
        task = bars.add_task(escape(description), total=total)
        stack.callback(bars.remove_task, task)
        yield lambda amount: bars.advance(task, amount)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, title: str | None = None) -> None:
    """Print a table. Cells are plain text; in a pipe or a file no line is wrapped."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else _UNWRAPPED)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=bool(header))
    rows = list(rows)
    for name in header or [""] * max(map(len, rows), default=0):
        table.add_column(Text(_printable(name)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell, _STYLES.get(cell, "")) for cell in map(_cell, row)))
    if title:
        console.print(Text(f"\n{_printable(title)}", "bold"))
    if console.is_terminal:
        console.print(table)
    else:  # one long cell would pad every line to its width
        for line in console.render_lines(table, pad=False):
            print("".join(segment.text for segment in line).rstrip())


def print_json(value: object) -> None:
    """Print a value as JSON."""
    print(json.dumps(value, indent=2, default=_json_value))


def _json_value(value: object) -> object:
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    return "" if value is None else _printable(str(value))


def _printable(text: str) -> str:
    # A label could otherwise carry escape sequences to the terminal.
    return _CONTROL.sub("\ufffd", text)
