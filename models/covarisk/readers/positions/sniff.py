"""Telling a file of positions from the other files of a day."""

import re

from covarisk.core.errors import InputError
from covarisk.readers.positions.columns import NAMING, Block, blocks
from covarisk.readers.positions.statements.flex import is_xml, open_positions
from covarisk.readers.positions.statements.ofx import is_ofx
from covarisk.readers.tables.json_files import is_json
from covarisk.readers.tables.source import File, ReadOptions, Source, as_saved, opened
from covarisk.readers.tables.spelling import is_number
from covarisk.readers.tables.table import is_workbook, tables

_HEAD = 100_000  # characters: far more than any titles, and a small part of a long history
_SAMPLE_ROWS = 20
_IN_JSON = re.compile(r'\A\s*\[\s*\]|["“„](positions|quantity)["”“]\s*:', re.IGNORECASE)
_IN_MARKUP = re.compile(r"<(INVPOSLIST|OpenPositions)\b", re.IGNORECASE)
_OF_A_STATEMENT = re.compile(r"\b(header|client ?account ?id|conid|statement)\b", re.IGNORECASE)


def is_positions(file: File) -> bool:
    """Whether it is meant as positions. Its rows are not checked, so `read_positions` may yet refuse it."""
    saved = as_saved(file)
    try:
        source = opened(saved)
        if is_json(source):
            return bool(_IN_JSON.search(source.text()))
        if is_ofx(source) or is_xml(source):
            return bool(_IN_MARKUP.search(source.text()))
        found = (blocks(open_positions(table)[0])[1] for table in tables(_head(source), ReadOptions()))
        return any(_lists_holdings(block) for parts in found for block in parts)
    except InputError:
        return False


def _head(source: Source) -> Source:
    """Its first lines, unless it is a statement, whose positions may follow long sections."""
    if is_workbook(source) or len(text := source.text()) <= _HEAD or _OF_A_STATEMENT.search(text, 0, _HEAD):
        return source
    return source._replace(data=text[: text.rfind("\n", 0, _HEAD)].encode())


def _lists_holdings(block: Block) -> bool:
    """Tickers such as PAR and ROOT also head columns of prices, which hold no names."""
    if not block.has_positions or block.left_out:
        return False
    cells = [cell for row in block.rows[:_SAMPLE_ROWS] for name in NAMING if (cell := block.cell(row, name))]
    return 2 * sum(is_number(cell) and not cell.isdigit() for cell in cells) < max(len(cells), 1)
