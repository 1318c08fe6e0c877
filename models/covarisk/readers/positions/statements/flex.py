"""Interactive Brokers' sectioned statements, cut down to their open positions and cash."""

import re
from itertools import dropwhile, permutations
from typing import NamedTuple
from xml.parsers import expat

from covarisk.core.json_text import MOST_NESTING
from covarisk.readers.positions.columns import OF_BALANCES, Block
from covarisk.readers.positions.currency_codes import CODES
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.source import ReadOptions, Source
from covarisk.readers.tables.table import Row, Table, is_workbook, table_of

_OPEN_POSITIONS = re.compile(r"(long|short)?openpositions|offenepositionen|positionsouvertes|post")
_DATA_MARK = re.compile(r"(^|[,;])data($|[,;])", re.IGNORECASE)  # also in a row that was saved as one cell
_MOST_ATTRIBUTES = 200
_BALANCES = ("forexbalances", "cashreport", "fxpo", "crtt")
_OF_ANY_ROW = ("accountId", "reportDate", "levelOfDetail")
_BALANCE_ATTRIBUTES = {
    "FxPosition": (*_OF_ANY_ROW, "fxCurrency", "quantity", "functionalCurrency", "closePrice"),
    "CashReportCurrency": (*_OF_ANY_ROW, "currency", "endingCash"),
}
_BALANCE_HEADER = [
    "Account",
    "Level of detail",
    "Report date",
    "Asset class",
    "Symbol",
    "Quantity",
    "Currency",
    "Mark",
]
_CONTRACT_TERMS = ("description", "underlying", "expiry", "strike", "multiplier", "option")


def is_xml(source: Source) -> bool:
    return not is_workbook(source) and source.text().lstrip().startswith("<")


def flex_table(source: Source, options: ReadOptions) -> Table:
    """The OpenPosition elements of a Flex query as rows, numbered by line, under their attributes' names."""
    parser = expat.ParserCreate()
    path: list[str] = []
    seen: set[str] = set()
    names: dict[str, None] = dict.fromkeys(("symbol", "position"))
    found: list[tuple[int, dict[str, str]]] = []
    balances: dict[str, list[tuple[int, list[str]]]] = {name: [] for name in _BALANCE_ATTRIBUTES}
    of_statement: dict[str, str] = {}  # for positions that leave these out
    text = source.text()
    blank_lines = text[: text.index("<")].count("\n")

    def start(name: str, attributes: dict[str, str]) -> None:
        path.append(name)
        seen.add(name)
        if len(path) > MOST_NESTING:
            raise source.error(f"it is nested deeper than the limit of {MOST_NESTING}")
        if name == "FlexStatement":
            of_statement.update(
                accountId=attributes.get("accountId", ""), reportDate=attributes.get("toDate", "")
            )
        attributes = attributes | {
            key: value for key, value in of_statement.items() if not attributes.get(key)
        }
        if name in balances:
            cells = [attributes.get(key, "") for key in _BALANCE_ATTRIBUTES[name]]
            balances[name].append((parser.CurrentLineNumber + blank_lines, cells))
        if name == "OpenPosition":
            names.update(dict.fromkeys(attributes))
            if len(names) > _MOST_ATTRIBUTES:
                raise source.error(f"its positions have more than the limit of {_MOST_ATTRIBUTES} attributes")
            if "position" not in attributes:
                raise source.error("an OpenPosition has no position attribute", parser.CurrentLineNumber)
            found.append((parser.CurrentLineNumber + blank_lines, attributes))

    def refuse_doctype(*_: object) -> None:
        raise source.error("it has a DOCTYPE; XML entities are never expanded, and Flex files have none")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: path.pop()
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise source.error(f"not valid XML: {error}") from None
    if "OpenPositions" not in seen:
        raise source.error("it has no OpenPositions; add that section to the Flex query")
    rows = [(line, [attributes.get(name, "") for name in names]) for line, attributes in found]
    for name, lines in balances.items():
        rows += [(0, list(_BALANCE_ATTRIBUTES[name])), *lines] if lines else []
    table = table_of(source, rows, options, points=True)
    return table._replace(rows=[Row(0, list(names)), *table.rows])


class _Line(NamedTuple):
    """A row of a statement, with the two cells that start it set apart."""

    section: str
    mark: str  # such as Header, Data or Total
    row: Row

    @property
    def holds_positions(self) -> bool:
        return bool(_OPEN_POSITIONS.fullmatch(self.section))


def open_positions(table: Table) -> tuple[Table, list[str]]:
    """The rows of the positions section, and the statement's period. Other tables come back unchanged."""
    if not any(cell.lower() == "header" for row in table.rows[:100] for cell in row.cells):
        return table, []
    parsed = [_line(row) for row in table.rows]
    lines = list(filter(None, parsed))
    if len(lines) <= len(table.rows) / 3:
        return table, []
    rows, under_positions = [], False
    for row, line in zip(table.rows, parsed, strict=True):
        if line and words(line.mark) == "header":
            under_positions = line.holds_positions
        if line and line.holds_positions:
            rows.append(_content(line))
        elif under_positions and any(_DATA_MARK.search(cell) for cell in row.cells):
            raise table.source.error(
                "it stands among the open positions, but its start is damaged", row.number
            )
    if not rows:
        raise table.source.error("this statement has no Open Positions section")
    rows = _with_contract_terms(rows, lines)
    rows += [_content(line) for line in lines if line.section in _BALANCES]
    period = [line.row.at(1) for line in lines if words(line.row.at(0)) == "period"]
    return table._replace(rows=[row for row in rows if row.filled]), period


def _with_contract_terms(rows: list[Row], lines: list[_Line]) -> list[Row]:
    """An activity statement keeps the terms of futures, their options and bonds in a section apart."""
    terms: dict[str, dict[str, str]] = {}
    block = Block(Row(0, []))
    for line in (line for line in lines if line.section == "financialinstrumentinformation"):
        if words(line.mark) == "header":
            block = Block(line.row)
        elif re.search("future|bond|bill", words(block.cell(line.row, "class"))):
            cells = {meaning: block.cell(line.row, meaning) for meaning in _CONTRACT_TERMS}
            kind = block.cell(line.row, "type")
            cells["option"] = kind if kind in ("C", "P") else ""
            terms[block.cell(line.row, "symbol")] = terms[cells["description"]] = cells
    terms.pop("", None)
    if not terms:
        return rows
    joined, added = [], []
    for row in filter(lambda row: row.filled, rows):
        if Block(row).has_positions:
            block = Block(row)
            cells_before = added = [meaning for meaning in _CONTRACT_TERMS if meaning not in block.columns]
        else:
            cells_before = [terms.get(block.cell(row, "symbol"), {}).get(meaning, "") for meaning in added]
        joined.append(row._replace(cells=[*cells_before, *row.cells]))
    return joined


def with_balances(parts: list[Block]) -> list[Block]:
    """With a statement's cash as a table of positions. Its cash report repeats its currency balances."""
    balances = {block: found for block in parts if (found := _balance_rows(block))}
    with_prices = [block for block, rows in balances.items() if any(row.cells[-1] for row in rows)]
    kept = []
    for block in parts:
        if block in (with_prices or list(balances)):
            block = Block(block.header._replace(cells=_BALANCE_HEADER), balances[block])
        elif block in balances or block.names & OF_BALANCES:
            block.left_out = "another section of the statement"
        kept.append(block)
    return kept


def _balance_rows(block: Block) -> list[Row]:
    is_forex_section = bool(block.rows) and block.cell(block.rows[0], "class") == "Forex"
    if not block.names & OF_BALANCES and not (is_forex_section and "symbol" not in block.names):
        return []
    rows = []
    for row in block.rows:
        cells = dict(zip(map(words, block.header.cells), row.cells, strict=False))
        unit = cells.get("functionalcurrency") or block.cell(row, "currency")
        currency = cells.get("fxcurrency") or cells.get("description") or unit
        amount = cells.get("quantity") or cells.get("endingcash") or cells.get("total", "")
        if currency in CODES and words(cells.get("currencysummary", "Ending Cash")) == "endingcash":
            stated = [block.cell(row, meaning) for meaning in ("account", "level", "date")]
            asset_class = "Forex" if "quantity" in cells else "Cash"  # only the first names the base
            rows.append(
                row._replace(cells=[*stated, asset_class, currency, amount, unit, block.cell(row, "mark")])
            )
    return rows


def _line(row: Row) -> _Line | None:
    """Activity statements start each row with `section, mark`; Flex files with `mark, section`.

    A spreadsheet may have put a margin or an index before them, or reversed the columns.
    """
    for written in row.cells, row.cells[::-1]:
        cells = list(dropwhile(lambda cell: not cell or cell.isdigit(), written))
        for section, mark in permutations(cells[:2], 2):
            if words(mark) in ("header", "data") or _OPEN_POSITIONS.fullmatch(words(section)):
                return _Line(words(section), mark, Row(row.number, cells[2:]))
    return None


def _content(line: _Line) -> Row:
    """A row of totals says so only in its mark, which therefore takes the place of its first cell."""
    if words(line.mark) in ("bos", "eos", "notes"):
        return line.row._replace(cells=[])
    if words(line.mark).endswith("total"):
        return line.row._replace(cells=[line.mark, *line.row.cells[1:]])
    return line.row
