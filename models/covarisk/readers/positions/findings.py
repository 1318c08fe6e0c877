"""From the outcomes of a table's rows to a `PositionFile`: for the whole table, or for one desk."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from covarisk.core.errors import InputError, listed
from covarisk.instruments.base import Position
from covarisk.instruments.portfolio import Portfolio
from covarisk.readers.positions.desks import Desks
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.row import RowReading
from covarisk.readers.positions.row_kinds import TableRow
from covarisk.readers.tables.outcomes import RowReport
from covarisk.readers.tables.source import Source
from covarisk.readers.tables.table import Row

HOME_CASH = "cash, money funds and pending activity, which carry no market risk in the base currency"
ON_REQUEST = "LEFT OUT on request"
Held: TypeAlias = list[tuple[TableRow, RowReading]]


class Findings(NamedTuple):
    """What was found in all of a file, or in one desk's rows."""

    held: Held
    outcomes: list[tuple[Row, RowReport]]
    home_cash: list[tuple[Row, Position]]

    def by_desk(self, desks: Desks) -> dict[str, "Findings"]:
        """A row that is left out and names no desk may be anyone's, so each is told of it."""
        outcomes = sorted(self.outcomes, key=lambda outcome: outcome[0].number)
        names = (desks.of(raw) for raw, report in outcomes if is_of_a_holding(report))
        split = {name: Findings([], [], []) for name in dict.fromkeys(names) if name}
        for row, reading in self.held:
            if name := desks.of(row.raw):
                split[name].held.append((row, reading))
        for raw, position in self.home_cash:
            if name := desks.of(raw):
                split[name].home_cash.append((raw, position))
        for raw, report in outcomes:
            if (name := desks.of(raw)) in split:
                split[name].outcomes.append((raw, report))
            elif _is_left_out(report):
                for findings in split.values():
                    findings.outcomes.append((raw, report))
        return split


def file_of(
    source: Source, shared: PositionFile, findings: Findings, notes: list[str], owner: str | None = None
) -> PositionFile:
    """`shared` has what holds for all of the file. `owner` is the kind of desk that `findings` are of."""
    positions: list[Position] = []
    marks, in_hundredths = {}, set()
    for _, reading in findings.held:
        if reading.mark:
            marks[len(positions)] = reading.mark
        if reading.in_hundredths:
            in_hundredths.add(len(positions))
        positions += reading.positions
    reports = sorted((report for _, report in findings.outcomes), key=lambda report: report.row)
    try:
        portfolio = Portfolio.parse({"positions": positions}).with_caveats(*_left_out(source, reports))
    except InputError as error:
        raise source.error(str(error)) from None
    currencies = {position.stated_currency for position in positions} - {None}
    rows = [row for row, _ in findings.held]
    return replace(
        shared,
        portfolio=portfolio,
        marks=marks,
        currency=currencies.pop() if len(currencies) == 1 else None,
        rows=reports,
        notes=[f"{source.name}: {note}." for note in [*_assumptions(rows, owner), *notes]],
        home_cash=tuple(position for _, position in findings.home_cash),
        strikes_in=shared.strikes_in if any(row.pair for row in rows) else None,
        in_hundredths=frozenset(in_hundredths),
    )


def _left_out(source: Source, reports: list[RowReport]) -> list[str]:
    """Rows that may carry risk, and that an option lets the book go without."""
    rows = list(filter(_is_left_out, reports))
    named = listed(f"row {report.row} ({report.text})" for report in sorted(rows))
    return [f"These rows of {source.name} are LEFT OUT of the book, on request: {named}."] if rows else []


def _is_left_out(report: RowReport) -> bool:
    return report.status == "refused" or report.detail.endswith(ON_REQUEST)


def is_of_a_holding(report: RowReport) -> bool:
    return report.status == "read" or report.detail == HOME_CASH or _is_left_out(report)


def with_distinct_ids(held: Held, desks: Desks, notes: list[str]) -> Held:
    """Desks number their positions apart, so in one book an id that several use takes its desk's name."""
    users = defaultdict(set)
    for row, reading in held:
        for position in reading.positions:
            users[position.id].add(desks.of(row.raw))
    if not (shared := [name for name, owners in users.items() if name and len(owners) > 1]):
        return held
    notes.append(f"ids that several desks use are written as desk/id: {listed(shared)}")

    def qualified(position: Position, desk: str | None) -> Position:
        is_shared = desk and position.id and len(users[position.id]) > 1
        return position.model_copy(update={"id": f"{desk}/{position.id}"}) if is_shared else position

    return [
        (row, replace(reading, positions=[qualified(each, desks.of(row.raw)) for each in reading.positions]))
        for row, reading in held
    ]


def _assumptions(rows: list[TableRow], owner: str | None) -> list[str]:
    """Those made for the rows that were read."""
    notes = list(dict.fromkeys(note for row in rows for note in row.notes))
    if len(accounts := sorted({row["account"] for row in rows} - {""})) > 1:
        notes.append(f"the accounts {listed(accounts)} are read as one book")
    elif len(used := {id(row.block) for row in rows}) > 1:
        notes.append(f"its {len(used)} tables are read as one book")
    if any(row.kind for row in rows) and (unused := rows[0].block.unused(owner)):
        notes.append(f"these columns are not used: {listed(unused, 12)}")
    return notes if rows else ["it holds no positions"]
