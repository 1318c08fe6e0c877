"""From a table of positions to a portfolio, with an outcome for every row."""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from covarisk.core.errors import listed
from covarisk.instruments.base import Position
from covarisk.instruments.portfolio import MOST_POSITIONS, Portfolio
from covarisk.readers.positions.assets.money import cash_currency, stated_rates
from covarisk.readers.positions.cells import Statement
from covarisk.readers.positions.columns import Block
from covarisk.readers.positions.desks import MASKED_ACCOUNT, Desks
from covarisk.readers.positions.findings import (
    HOME_CASH,
    ON_REQUEST,
    Findings,
    Held,
    file_of,
    is_of_a_holding,
    with_distinct_ids,
)
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.repeats import Listings, are_trade_dates, lots, position_date
from covarisk.readers.positions.row import read_row
from covarisk.readers.positions.row_kinds import TableRow, section_title
from covarisk.readers.tables.dates import DATE_IN_TEXT, date_readings
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import AmbiguousError, RowReport, Status, UnreadableError
from covarisk.readers.tables.source import ReadOptions
from covarisk.readers.tables.spelling import Spelling, is_number
from covarisk.readers.tables.table import Row, Table

_ROWS_A_POSITION = 5  # at most, with the lots, totals and text between them
_USUAL_HOME = "USD"  # of a file that does not show its account's base currency
_UNDATED = "its date is not used, so any marks count as of the market's date"
_DATED = re.compile(
    r"as of|as at|downloaded|statement for|\bcob\b|close of business|^((report|position|valuation) )?date\b",
    re.I,
)
_FROM_THE_US = re.compile(r"\b[ECMP][SD]?T\b|^(position|account) statement for", re.IGNORECASE)


class PositionScan:
    """Gives every row of one table its outcome."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self.outcomes: list[tuple[Row, RowReport]] = []
        self.remarks: list[str] = []  # text around the tables, which may state the date
        self.home_cash: list[tuple[Row, Position]] = []

    def position_file(self, above: list[Row], parts: list[Block], period: list[str]) -> PositionFile:
        source = self.table.source
        if len(self.table.rows) > _ROWS_A_POSITION * MOST_POSITIONS:
            raise source.error(f"it is past the limit of {MOST_POSITIONS:,} positions")
        for raw in above:
            self._leave(raw, "skipped", "text")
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
        for row, reading in held:
            self._leave(row.raw, "read", " and ".join(map(_in_words, reading.positions)))
        shared = PositionFile(Portfolio(positions=()), as_of=day, rates=rates, strikes_in=statement.home)
        whole = Findings(held, self.outcomes, [] if self.options.currency else self.home_cash)
        desks = Desks(above, parts, {id(raw) for raw, report in self.outcomes if is_of_a_holding(report)})
        split = {
            name: file_of(source, shared, findings, [*notes, *desks.notes], desks.owner or "account")
            for name, findings in whole.by_desk(desks).items()
        }
        fault = desks.fault([*(row.raw for row, _ in held), *(raw for raw, _ in whole.home_cash)])
        held = with_distinct_ids(held, desks, notes)
        return replace(
            file_of(source, shared, whole._replace(held=held), notes),
            desks={} if fault else split,
            desk_fault=fault and str(source.error(fault)),
        )

    def _leave(self, raw: Row, status: Status, detail: str) -> None:
        self.outcomes.append((raw, self.table.report(raw, status, detail)))
        if detail == "text" and _DATED.search(text := " ".join(raw.filled)):
            self.remarks.append(text)

    @contextmanager
    def _refusing(self, raw: Row) -> Iterator[None]:
        """An unreadable row is listed as refused; an ambiguous one stops the file."""
        try:
            yield
        except UnreadableError as error:
            self._leave(raw, "refused", str(error))
        except AmbiguousError as error:
            raise self.table.source.error(str(error), raw.number) from None

    def _candidates(self, block: Block, section: str, is_last: bool) -> list[TableRow]:
        if block.has_positions and not block.left_out and (fault := block.fault()):
            raise self.table.source.error(fault, block.header.number)
        found = []
        for raw in block.rows:
            section = section if (title := section_title(raw)) is None else title
            row = TableRow(block, raw, self.table.spelling, section)
            with self._refusing(raw):
                if reason := block.left_out or block.skipped.get(raw.number):
                    self._leave(raw, "skipped", reason)
                elif not is_last and raw is block.rows[-1] and _names_an_account(raw):
                    self._leave(raw, "skipped", "text")
                elif not block.has_positions and any(map(is_number, raw.filled)):
                    self._leave(raw, "refused", f"its table, from row {block.header.number}, has no quantity")
                elif reason := row.why_left_out() if block.has_positions else "text":
                    self._leave(raw, "skipped", reason)
                else:
                    found.append(row)
        return found

    def _without_lots(self, rows: list[TableRow]) -> list[TableRow]:
        repeated: set[TableRow] = set()
        with suppress(UnreadableError, AmbiguousError):  # reported when the row is read
            repeated = lots(rows)
        for row in repeated:
            self._leave(row.raw, "skipped", "lots, which repeat their summary row")
        return [row for row in rows if row not in repeated]

    def _latest(self, rows: list[TableRow], notes: list[str]) -> tuple[list[TableRow], dt.date | None]:
        """A statement that is broken out by day repeats the book for each."""
        dated = {row for row in rows if row["date"] and not row.block.has_due_dates}
        if are_trade_dates(list(dated)):
            notes.append(
                "its dates differ from row to row, so they are not taken as the date of the positions"
            )
            return rows, None
        if len({row["date"] for row in dated}) == 1:
            try:
                return rows, position_date(dated.pop())
            except (AmbiguousError, UnreadableError) as error:
                notes.append(f"{_UNDATED}: {error}")
                return rows, None
        days = {}
        for row in rows:
            with self._refusing(row.raw):
                days[row] = self.table.spelling.date(row["date"]) if row in dated else None
        last = max(filter(None, days.values()), default=None)
        current = {row["account"] for row, day in days.items() if day == last}
        kept = []
        for row, day in days.items():
            if day in (None, last):
                kept.append(row)
            elif words(row.block.heading("date")) == "reportdate" and row["account"] in current:
                self._leave(row.raw, "skipped", f"positions of days before {last}")
            else:
                self._leave(row.raw, "refused", f"it is dated {day}, but other rows are dated {last}")
        return kept, last

    def _rates(self, rows: list[TableRow]) -> tuple[dict[tuple[str, str | None], float], str | None]:
        """The broker's exchange rates, and the account's base currency if they show it."""
        rates: dict[tuple[str, str | None], float] = {}
        for row in rows:
            with suppress(UnreadableError, AmbiguousError):  # reported when the row is read
                rates |= stated_rates(row)
        bases = {currency for (currency, unit), rate in rates.items() if rate == 1 and not unit}
        bases = bases or {row["currency"] for row in rows if row.is_cash and row["class"] == "Forex"} - {""}
        base = bases.pop() if len(bases) == 1 else None
        return {(currency, unit or base): rate for (currency, unit), rate in rates.items()}, base

    def _read(self, rows: list[TableRow], statement: Statement) -> Held:
        held, listings = [], Listings()
        for row in rows:
            with self._refusing(row.raw):
                if row.is_cash and cash_currency(row) in (None, statement.home):
                    self._leave(row.raw, "skipped", HOME_CASH)
                    with suppress(UnreadableError, AmbiguousError):
                        cash = read_row(row, statement).positions if cash_currency(row) else []
                        self.home_cash += [(row.raw, position) for position in cash]
                else:
                    reading = read_row(row, statement)
                    listings.check(row, reading.positions[0])
                    held.append((row, reading))
        return held

    def _in_chosen_currency(self, held: Held) -> Held:
        stated = [reading.positions[0].currency for _, reading in held]
        if not self.options.currency or not any(stated):
            return held
        if (chosen := self.options.currency.upper()) not in stated:
            others = listed(dict.fromkeys(filter(None, stated)))
            raise self.table.source.error(f"no position is in {chosen}; they are in {others}")
        for (row, _), currency in zip(held, stated, strict=True):
            if currency not in (None, chosen):
                self._leave(row.raw, "skipped", f"positions in {currency}, {ON_REQUEST}")
        return [pair for pair, currency in zip(held, stated, strict=True) if currency in (None, chosen)]


def _in_words(position: Position) -> str:
    times = f" x {position.multiplier:g}" if position.multiplier != 1 else ""
    return f"{position.quantity:.10g}{times} {position.summary()}"


def _names_an_account(raw: Row) -> bool:
    """A lone cell just above a header, or a name that ends in a masked number and was cut at its commas."""
    if MASKED_ACCOUNT.search(raw.filled[-1]):
        return not any(map(is_number, raw.filled))
    return len(raw.filled) == 1 and not re.search(r"[,;\t|] ?-?\d+$", raw.filled[0])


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
