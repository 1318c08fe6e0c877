"""Interactive Brokers' sectioned statements, cut down to their open positions."""

import re
from xml.parsers import expat

from covarisk.core.json_text import MOST_NESTING
from covarisk.readers.source import ReadOptions, Source
from covarisk.readers.tables import Row, Table, is_workbook, table_of, words

_OPEN_POSITIONS = re.compile(r"(long|short)?openpositions|offenepositionen|positionsouvertes|post")
_MOST_ATTRIBUTES = 200


def is_xml(source: Source) -> bool:
    return not is_workbook(source) and source.text().lstrip().startswith("<")


def flex_table(source: Source, options: ReadOptions) -> Table:
    """The OpenPosition elements of a Flex query as rows, numbered by line, under their attributes' names."""
    parser = expat.ParserCreate()
    path: list[str] = []
    seen: set[str] = set()
    names: dict[str, None] = dict.fromkeys(("symbol", "position"))
    found: list[tuple[int, dict[str, str]]] = []
    text = source.text()
    blank_lines = text[: text.index("<")].count("\n")

    def start(name: str, attributes: dict[str, str]) -> None:
        path.append(name)
        seen.add(name)
        if len(path) > MOST_NESTING:
            raise source.error(f"it is nested deeper than the limit of {MOST_NESTING}")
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
    rows = ((line, [attributes.get(name, "") for name in names]) for line, attributes in found)
    table = table_of(source, rows, options, points=True)
    return table._replace(rows=[Row(0, list(names)), *table.rows])


def open_positions(table: Table) -> tuple[Table, list[str]]:
    """The rows of the positions section, and the statement's period. Other tables come back unchanged.

    Activity statements start each row with `section, Header|Data`; Flex files with `HEADER|DATA, section`.
    """
    for kind, section in (1, 0), (0, 1):
        marks = [words(row.at(kind)) for row in table.rows]
        if "header" in marks and marks.count("header") + marks.count("data") > len(marks) / 3:
            rows = [
                Row(row.number, row.cells[2:] if mark in ("header", "data") else _as_total(row))
                for row, mark in zip(table.rows, marks, strict=True)
                if _OPEN_POSITIONS.fullmatch(words(row.at(section))) and mark not in ("bos", "eos", "notes")
            ]
            if not rows:
                raise table.source.error("this statement has no Open Positions section")
            period = [row.at(3) for row in table.rows if words(row.at(2)) == "period"]
            return table._replace(rows=[row for row in rows if row.filled]), period
    return table, []


def _as_total(row: Row) -> list[str]:
    return [row.at(1), *row.cells[3:]] if words(row.at(1)).endswith("total") else row.cells[2:]
