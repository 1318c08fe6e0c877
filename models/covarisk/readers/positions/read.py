"""A portfolio from a user's file: JSON, our own columns, or a broker's export."""

from typing import Any

from covarisk.core.errors import listed
from covarisk.readers.positions.columns import blocks
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.positions.scan import PositionScan
from covarisk.readers.positions.statements.flex import flex_table, is_xml, open_positions, with_balances
from covarisk.readers.positions.statements.ofx import is_ofx, ofx_table
from covarisk.readers.positions.statements.thinkorswim import ungrouped
from covarisk.readers.tables.json_files import is_json, json_portfolio
from covarisk.readers.tables.outcomes import RowReport, settled
from covarisk.readers.tables.source import File, ReadOptions, Source, opened, option
from covarisk.readers.tables.table import tables


def read_positions(file: File, **options: Any) -> PositionFile:
    """Read JSON, CSV, TSV, xlsx, OFX or Flex XML; the content decides, not the name.

    A row that looks like a position but is not understood raises `InputError`, unless `skip_unknown=True`.
    The other options are `date_order`, `decimal`, `sheet` and `currency`; a message says when one is needed.
    """
    chosen = ReadOptions.parse(options)
    position_file = scan_positions(file, chosen)
    for part in position_file, *position_file.desks.values():
        part.notes.extend(settled(part.rows, chosen))
    return position_file


def scan_positions(file: File, options: ReadOptions) -> PositionFile:
    """Like `read_positions`, but refused rows are only listed: the caller must pass them to `settled`."""
    source = opened(file)
    if is_json(source):
        portfolio = json_portfolio(source, options)
        return PositionFile(
            portfolio,
            rows=[
                RowReport(source.name, place + 1, "read", position.id or position.type, position.summary())
                for place, position in enumerate(portfolio.positions)
            ],
        )
    if is_ofx(source) or is_xml(source):
        table = (ofx_table if is_ofx(source) else flex_table)(source, options)
        above, parts = blocks(table)
        return PositionScan(table, options).position_file(above, with_balances(parts), [])
    return _from_tables(source, options)


def _from_tables(source: Source, options: ReadOptions) -> PositionFile:
    found, left_out = [], set()
    for whole in tables(source, options):
        table, period = open_positions(whole)
        above, parts = blocks(table)
        left_out |= {block.left_out for block in parts if block.left_out}
        if any(block.has_positions and not block.left_out for block in parts):
            found.append((table, above, parts, period, table is not whole))
    if not found:
        raise source.error(
            f"it lists {min(left_out)}; export the positions"
            if left_out
            else "no table of positions was found: it needs a header with a quantity column, and a symbol "
            "or underlying column"
        )
    if len(found) > 1:
        names = listed(str(table.sheet) for table, *_ in found)
        raise source.error(f"the sheets {names} all hold positions; choose one with {option('sheet')}")
    table, above, parts, period, is_section = found[0]
    if not any(block.rows for block in parts):
        raise source.error("it has a header but no rows")
    position_file = PositionScan(table, options).position_file(
        above, list(map(ungrouped, with_balances(parts))), period
    )
    for part in (position_file, *position_file.desks.values()) if is_section else ():
        part.notes.append(f"{source.name}: only the statement's open positions and cash are read.")
    return position_file
