"""From a table of positions to a portfolio, with an outcome for every row."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from covarisk.core.errors import InputError, listed
from covarisk.instruments.base import Position
from covarisk.instruments.portfolio import MOST_POSITIONS, Portfolio
from covarisk.readers.positions.assets.money import cash_currency, stated_rates
from covarisk.readers.positions.cells import Statement
from covarisk.readers.positions.columns import Block
from covarisk.readers.positions.desks import MASKED_ACCOUNT, Desks
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.repeats import Listings, are_trade_dates, lots, position_date
from covarisk.readers.positions.row import RowReading, read_row
from covarisk.readers.positions.row_kinds import TableRow, section_title
from covarisk.readers.tables.dates import DATE_IN_TEXT, date_readings
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import AmbiguousError, RowReport, Status, UnreadableError
from covarisk.readers.tables.source import ReadOptions
from covarisk.readers.tables.spelling import Spelling, is_number
from covarisk.readers.tables.table import Row, Table

_USUAL_HOME = "USD"  # of a file that does not show its account's base currency
_HOME_CASH = "cash, money funds and pending activity, which carry no market risk in the base currency"
_ON_REQUEST = "LEFT OUT on request"
_UNDATED = "its date is not used, so any marks count as of the market's date"
_DATED = re.compile(
    r"as of|as at|downloaded|statement for|\bcob\b|close of business|^((report|position|valuation) )?date\b",
    re.I,
)
_FROM_THE_US = re.compile(r"\b[ECMP][SD]?T\b|^(position|account) statement for", re.IGNORECASE)

_Held: TypeAlias = list[tuple[TableRow, RowReading]]


class _Share(NamedTuple):
    """What was found in all of a file, or in one desk's rows."""

    held: _Held
    outcomes: list[tuple[Row, RowReport]]
    home_cash: list[tuple[Row, Position]]

    def by_desk(self, desks: Desks) -> dict[str, "_Share"]:
        """A row that is left out and names no desk may be anyone's, so each is told of it."""
        outcomes = sorted(self.outcomes, key=lambda outcome: outcome[0].number)
        names = (desks.of(row) for row, report in outcomes if _is_of_a_holding(report))
        shares = {name: _Share([], [], []) for name in dict.fromkeys(names) if name}
        for one, reading in self.held:
            if name := desks.of(one.row):
                shares[name].held.append((one, reading))
        for row, position in self.home_cash:
            if name := desks.of(row):
                shares[name].home_cash.append((row, position))
        for row, report in outcomes:
            if (name := desks.of(row)) in shares:
                shares[name].outcomes.append((row, report))
            elif _is_left_out(report):
                for share in shares.values():
                    share.outcomes.append((row, report))
        return shares


class PositionScan:
    """Gives every row of one table its outcome."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self.outcomes: list[tuple[Row, RowReport]] = []
        self.remarks: list[str] = []  # text around the tables, which may state the date
        self.home_cash: list[tuple[Row, Position]] = []

    def position_file(self, above: list[Row], parts: list[Block], period: list[str]) -> PositionFile:
        source = self.table.source
        if len(self.table.rows) > 5 * MOST_POSITIONS:
            raise source.error(f"it is past the limit of {MOST_POSITIONS:,} positions")
        for row in above:
            self._leave(row, "skipped", "text")
        candidates: list[TableRow] = []
        for before, block in zip([above, *(block.rows for block in parts)], parts, strict=False):
            title = section_title(before[-1]) if before else None
            candidates += self._candidates(block, title or "", block is parts[-1])
        notes: list[str] = []
        candidates, day = self._latest(self._without_lots(candidates), notes)
        if len(candidates) > MOST_POSITIONS and not (self.options.currency or self.options.skip_unknown):
            raise source.error(f"it is past the limit of {MOST_POSITIONS:,} positions")
        try:
            day = day or _stated_date([*period, *self.remarks], self.table.spelling)
        except AmbiguousError as error:
            notes.append(f"{_UNDATED}: {error}")
        rates, base = self._rates(candidates)
        statement = Statement(day, base or _USUAL_HOME)
        held = self._in_chosen_currency(self._read(candidates, statement))
        for one, reading in held:
            self._leave(one.row, "read", " and ".join(map(_in_words, reading.positions)))
        shared = PositionFile(Portfolio(positions=()), as_of=day, rates=rates, strikes_in=statement.home)
        whole = _Share(held, self.outcomes, [] if self.options.currency else self.home_cash)
        desks = Desks(above, parts, {id(row) for row, report in self.outcomes if _is_of_a_holding(report)})
        split = {
            name: self._file(shared, share, [*notes, *desks.notes], desks.owner or "account")
            for name, share in whole.by_desk(desks).items()
        }
        fault = desks.fault([*(one.row for one, _ in held), *(row for row, _ in whole.home_cash)])
        held = _with_distinct_ids(held, desks, notes)
        return replace(
            self._file(shared, whole._replace(held=held), notes),
            desks={} if fault else split,
            desk_fault=fault and str(source.error(fault)),
        )

    def _file(
        self, shared: PositionFile, share: _Share, notes: list[str], owner: str | None = None
    ) -> PositionFile:
        """`shared` has what holds for all of the file. `owner` is the kind of desk that `share` is of."""
        source = self.table.source
        positions: list[Position] = []
        marks, in_hundredths = {}, set()
        for _, reading in share.held:
            if reading.mark:
                marks[len(positions)] = reading.mark
            if reading.in_hundredths:
                in_hundredths.add(len(positions))
            positions += reading.positions
        reports = sorted((report for _, report in share.outcomes), key=lambda report: report.row)
        try:
            portfolio = Portfolio.parse({"positions": positions}).with_caveats(*self._left_out(reports))
        except InputError as error:
            raise source.error(str(error)) from None
        currencies = {position.stated_currency for position in positions} - {None}
        rows = [one for one, _ in share.held]
        return replace(
            shared,
            portfolio=portfolio,
            marks=marks,
            currency=currencies.pop() if len(currencies) == 1 else None,
            rows=reports,
            notes=[f"{source.name}: {note}." for note in [*_assumptions(rows, owner), *notes]],
            home_cash=tuple(position for _, position in share.home_cash),
            strikes_in=shared.strikes_in if any(one.pair for one in rows) else None,
            in_hundredths=frozenset(in_hundredths),
        )

    def _left_out(self, reports: list[RowReport]) -> list[str]:
        """Rows that may carry risk, and that an option lets the book go without."""
        rows = list(filter(_is_left_out, reports))
        named = listed(f"row {one.row} ({one.text})" for one in sorted(rows))
        return (
            [f"These rows of {self.table.source.name} are LEFT OUT of the book, on request: {named}."]
            if rows
            else []
        )

    def _leave(self, row: Row, status: Status, detail: str) -> None:
        self.outcomes.append((row, self.table.report(row, status, detail)))
        if detail == "text" and _DATED.search(text := " ".join(row.filled)):
            self.remarks.append(text)

    @contextmanager
    def _refusing(self, row: Row) -> Iterator[None]:
        """An unreadable row is listed as refused; an ambiguous one stops the file."""
        try:
            yield
        except UnreadableError as error:
            self._leave(row, "refused", str(error))
        except AmbiguousError as error:
            raise self.table.source.error(str(error), row.number) from None

    def _candidates(self, block: Block, section: str, is_last: bool) -> list[TableRow]:
        if block.has_positions and not block.left_out and (fault := block.fault()):
            raise self.table.source.error(fault, block.header.number)
        found = []
        for row in block.rows:
            section = section if (title := section_title(row)) is None else title
            one = TableRow(block, row, self.table.spelling, section)
            with self._refusing(row):
                if reason := block.left_out or block.skipped.get(row.number):
                    self._leave(row, "skipped", reason)
                elif not is_last and row is block.rows[-1] and _names_an_account(row):
                    self._leave(row, "skipped", "text")
                elif not block.has_positions and any(map(is_number, row.filled)):
                    self._leave(row, "refused", f"its table, from row {block.header.number}, has no quantity")
                elif reason := one.why_left_out() if block.has_positions else "text":
                    self._leave(row, "skipped", reason)
                else:
                    found.append(one)
        return found

    def _without_lots(self, rows: list[TableRow]) -> list[TableRow]:
        repeated: set[TableRow] = set()
        with suppress(UnreadableError, AmbiguousError):  # reported when the row is read
            repeated = lots(rows)
        for one in repeated:
            self._leave(one.row, "skipped", "lots, which repeat their summary row")
        return [one for one in rows if one not in repeated]

    def _latest(self, rows: list[TableRow], notes: list[str]) -> tuple[list[TableRow], dt.date | None]:
        """A statement that is broken out by day repeats the book for each."""
        dated = {one for one in rows if one["date"] and not one.block.has_due_dates}
        if are_trade_dates(list(dated)):
            notes.append(
                "its dates differ from row to row, so they are not taken as the date of the positions"
            )
            return rows, None
        if len({one["date"] for one in dated}) == 1:
            try:
                return rows, position_date(dated.pop())
            except (AmbiguousError, UnreadableError) as error:
                notes.append(f"{_UNDATED}: {error}")
                return rows, None
        days = {}
        for one in rows:
            with self._refusing(one.row):
                days[one] = self.table.spelling.date(one["date"]) if one in dated else None
        last = max(filter(None, days.values()), default=None)
        current = {one["account"] for one, day in days.items() if day == last}
        kept = []
        for one, day in days.items():
            if day in (None, last):
                kept.append(one)
            elif words(one.block.heading("date")) == "reportdate" and one["account"] in current:
                self._leave(one.row, "skipped", f"positions of days before {last}")
            else:
                self._leave(one.row, "refused", f"it is dated {day}, but other rows are dated {last}")
        return kept, last

    def _rates(self, rows: list[TableRow]) -> tuple[dict[tuple[str, str | None], float], str | None]:
        """The broker's exchange rates, and the account's base currency if they show it."""
        rates: dict[tuple[str, str | None], float] = {}
        for one in rows:
            with suppress(UnreadableError, AmbiguousError):  # reported when the row is read
                rates |= stated_rates(one)
        bases = {currency for (currency, unit), rate in rates.items() if rate == 1 and not unit}
        bases = bases or {one["currency"] for one in rows if one.is_cash and one["class"] == "Forex"} - {""}
        base = bases.pop() if len(bases) == 1 else None
        return {(currency, unit or base): rate for (currency, unit), rate in rates.items()}, base

    def _read(self, rows: list[TableRow], statement: Statement) -> _Held:
        held, listings = [], Listings()
        for one in rows:
            with self._refusing(one.row):
                if one.is_cash and cash_currency(one) in (None, statement.home):
                    self._leave(one.row, "skipped", _HOME_CASH)
                    with suppress(UnreadableError, AmbiguousError):
                        cash = read_row(one, statement).positions if cash_currency(one) else []
                        self.home_cash += [(one.row, position) for position in cash]
                else:
                    reading = read_row(one, statement)
                    listings.check(one, reading.positions[0])
                    held.append((one, reading))
        return held

    def _in_chosen_currency(self, held: _Held) -> _Held:
        stated = [reading.positions[0].currency for _, reading in held]
        if not self.options.currency or not any(stated):
            return held
        if (chosen := self.options.currency.upper()) not in stated:
            others = listed(dict.fromkeys(filter(None, stated)))
            raise self.table.source.error(f"no position is in {chosen}; they are in {others}")
        for (one, _), currency in zip(held, stated, strict=True):
            if currency not in (None, chosen):
                self._leave(one.row, "skipped", f"positions in {currency}, {_ON_REQUEST}")
        return [pair for pair, currency in zip(held, stated, strict=True) if currency in (None, chosen)]


def _is_left_out(report: RowReport) -> bool:
    return report.status == "refused" or report.detail.endswith(_ON_REQUEST)


def _is_of_a_holding(report: RowReport) -> bool:
    return report.status == "read" or report.detail == _HOME_CASH or _is_left_out(report)


def _with_distinct_ids(held: _Held, desks: Desks, notes: list[str]) -> _Held:
    """Desks number their positions apart, so in one book an id that several use takes its desk's name."""
    users = defaultdict(set)
    for one, reading in held:
        for position in reading.positions:
            users[position.id].add(desks.of(one.row))
    if not (shared := [name for name, owners in users.items() if name and len(owners) > 1]):
        return held
    notes.append(f"ids that several desks use are written as desk/id: {listed(shared)}")

    def qualified(position: Position, desk: str | None) -> Position:
        is_shared = desk and position.id and len(users[position.id]) > 1
        return position.model_copy(update={"id": f"{desk}/{position.id}"}) if is_shared else position

    return [
        (one, replace(reading, positions=[qualified(each, desks.of(one.row)) for each in reading.positions]))
        for one, reading in held
    ]


def _in_words(position: Position) -> str:
    times = f" x {position.multiplier:g}" if position.multiplier != 1 else ""
    return f"{position.quantity:.10g}{times} {position.summary()}"


def _assumptions(rows: list[TableRow], owner: str | None) -> list[str]:
    """Those made for the rows that were read."""
    notes = list(dict.fromkeys(note for one in rows for note in one.notes))
    if len(accounts := sorted({one["account"] for one in rows} - {""})) > 1:
        notes.append(f"the accounts {listed(accounts)} are read as one book")
    elif len(used := {id(one.block) for one in rows}) > 1:
        notes.append(f"its {len(used)} tables are read as one book")
    if any(one.kind for one in rows) and (unused := rows[0].block.unused(owner)):
        notes.append(f"these columns are not used: {listed(unused, 12)}")
    return notes if rows else ["it holds no positions"]


def _names_an_account(row: Row) -> bool:
    """A lone cell just above a header, or a name that ends in a masked number and was cut at its commas."""
    if MASKED_ACCOUNT.search(row.filled[-1]):
        return not any(map(is_number, row.filled))
    return len(row.filled) == 1 and not re.search(r"[,;\t|] ?-?\d+$", row.filled[0])


def _stated_date(remarks: list[str], spelling: Spelling) -> dt.date | None:
    """From a title such as "as of 06:30 PM ET, 12/18/2026"; of a period, the last date."""
    for remark in remarks:
        for text in reversed(DATE_IN_TEXT.findall(remark)):
            readings = date_readings(text)
            if "mdy" in readings and _FROM_THE_US.search(remark):
                return readings["mdy"]
            if readings:
                return next(iter(readings.values())) if len(readings) == 1 else spelling.date(text)
    return None
