"""thinkorswim's position statement, which names an underlying once, above its shares and options."""

import re

from covarisk.readers.positions.columns import Block
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.spelling import is_number
from covarisk.readers.tables.symbols import is_ticker
from covarisk.readers.tables.table import Row

_OWN_COLUMNS = frozenset({"days", "mrkchng", "bpeffect", "plopen"})
_LEG = re.compile(r"\d\S* (\(.*\) )?\d\d? [A-Z]{3} \d\d .*(CALL|PUT)", re.IGNORECASE)


def ungrouped(block: Block) -> Block:
    """With the underlying in each row's symbol. Other tables come back unchanged."""
    if words(block.heading("symbol")) != "instrument" or block.names.isdisjoint(_OWN_COLUMNS):
        return block
    flat = Block(block.header, left_out=block.left_out)
    head: Row | None = None
    for row in block.rows:
        name, quantity = block.cell(row, "symbol"), block.cell(row, "quantity")
        root = block.cell(head, "symbol") if head else ""
        is_leg = bool(_LEG.fullmatch(name[:200]))
        is_shares = (
            head is not None and flat.rows[-1] is head and not is_leg and _are_its_shares(block, head, row)
        )
        if head and (is_leg or is_shares):
            # A head that is followed by options alone keeps any shares that it states.
            if is_shares or not block.cell(head, "quantity"):
                flat.skipped[head.number] = "totals"
            cells = list(row.cells)
            cells[block.columns["symbol"]] = f"{root} {name}" if is_leg else root
            flat.rows.append(row._replace(cells=cells))
            if is_number(quantity) and not re.search("[1-9]", quantity):
                flat.skipped[row.number] = "rows with a quantity of 0"
            continue
        if "$" in quantity:
            flat.skipped[row.number] = "the account's balances"
        head = row if is_ticker(name) or name.startswith("/") else None
        flat.rows.append(row)
    return flat


def _are_its_shares(block: Block, head: Row, row: Row) -> bool:
    """They go by the company's name. One that looks like a ticker may instead be the next head."""
    quantity = block.cell(row, "quantity")
    if not is_number(quantity) or len(row.filled) < 3 or block.cell(head, "quantity") not in ("", quantity):
        return False
    name, mark = block.cell(row, "symbol"), block.cell(row, "mark")
    return bool(mark and mark == block.cell(head, "mark")) or not (is_ticker(name) or name.startswith("/"))
