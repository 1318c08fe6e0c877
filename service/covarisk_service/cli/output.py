"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def print_data(route: str, reply: dict[str, Any], *, as_json: bool) -> None:
    """For a program to read: the reply itself, or the route's CSV form of it."""
    from covarisk.core.csv_text import csv_text
    from covarisk_service.api.csv_tables import TABLES

    if as_json:
        print_json(reply)
    else:
        print(csv_text(TABLES[route](reply)), end="")


def print_error(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def print_notes(notes: Iterable[str]) -> None:
    """What was assumed about the user's files."""
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def print_marks(marks: Sequence[Mapping[str, Any]]) -> None:
    """Our unit values beside a file's marks."""
    rows = [
        (
            one["summary"],
            amount(one["mark"]),
            amount(one["unit_value"]),
            f"{one['vol']:.1%}" if one["vol"] else "",
        )
        for one in marks
    ]
    if rows:
        print_table(("Contract", "Mark", "Our value", "Implied vol"), rows)
        print()


def print_chain_fits(reports: Sequence[Mapping[str, Any]]) -> None:
    """A row for each expiry. A miss is in vol points, beyond the spread."""

    def shown(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    rows = [
        (
            *(report["symbol"], one["expiry"]),
            ", ".join(f"{count} {reason}" for reason, count in one["dropped"].items()),
            *(str(one["used"]), shown(one["parity_forward"], ".6g"), shown(one["forward"], ".6g")),
            *(shown(one["repriced"], ".0%"), shown(one["worst_miss"] and 100 * one["worst_miss"], "+.2f")),
            shown(one["worst_strike"], "g"),
        )
        for report in reports
        for one in report["expiries"]
    ]
    figures = "Used", "Parity", "Forward", "Repriced", "Worst miss", "At strike"
    print_table(("Symbol", "Expiry", "Dropped", *figures), rows, text_columns=3)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Columns after the first `text_columns` are numbers. Markup in users' text is not interpreted."""
    columns = [
        Column(header, justify="left" if place < text_columns else "right", overflow="fold")
        for place, header in enumerate(headers)
    ]
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    width = None if sys.stdout.isatty() else 500  # a row stays on one line in a file or a pipe
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:<{width}}  {value}")


def amount(value: float) -> str:
    """At least five significant digits, and never an exponent."""
    magnitude = math.floor(math.log10(abs(value))) if value else 0
    return f"{value + 0.0:,.{min(max(4 - magnitude, 2), 8)}f}"


def in_currency(answer: Mapping[str, Any], joiner: str = " in ") -> str:
    """Names an answer's currency after a figure or a heading, if it has one."""
    return joiner + answer["currency"] if answer.get("currency") else ""


def covar_facts(answer: Mapping[str, Any]) -> dict[str, str]:
    low, high = answer["interval"]
    return {
        "CoVaR": f"{amount(answer['covar'])}{in_currency(answer, ' ')}  "
        f"(alpha {answer['alpha']:g}, beta {answer['beta']:g}, "
        f"{answer['horizon_days']} days from {answer['as_of']})",
        "95% interval": f"{amount(low)} to {amount(high)}",
        "Standard error": amount(answer["standard_error"]),
        "Model error": amount(answer["model_error"]),
        **({"Law error": amount(answer["law_error"])} if answer.get("law_error") else {}),
        "VaR of the given book": amount(answer["given_var"]),
        "Scenarios": f"{answer['scenarios']:,}  (stopped by {answer['stopped_by']}, seed {answer['seed']})",
        "Scenario model": answer["scenario_model"],
    }


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done. Off a terminal, one line stands for the bar."""
    console = Console(stderr=True)
    if not console.is_terminal:
        print(f"{description}...", file=sys.stderr)
        yield lambda _: None
        return
    text = TextColumn("{task.description}", markup=False)
    columns = text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(description, total=None)
        yield lambda fraction: progress.update(task, total=1, completed=fraction)
