"""Which desk each row of a table of positions belongs to."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from covarisk.core.errors import listed
from covarisk.readers.positions.columns import Block
from covarisk.readers.tables.desks import DESK_CODE, OWNERS, DeskNames
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.spelling import is_blank, is_error, is_number
from covarisk.readers.tables.table import Row

MASKED_ACCOUNT = re.compile(r"(\.{3}|XXXX-?)\d{3,4}$")
_LABELLED = re.compile(rf"({'|'.join(OWNERS)})( name| id| number)? ?:,? ?(?P<name>.+)", re.IGNORECASE)


class _Group(NamedTuple):
    """A row that names a desk, or fails to, and the rows of positions from it up to the next such row."""

    name: str
    is_heading: bool
    rows: list[Row]


class Desks:
    """`holding` has the `id` of each row with a position, whether that was read or left out."""

    def __init__(self, above: list[Row], parts: list[Block], holding: set[int]) -> None:
        self._parts, self._holding, self._spelt = parts, holding, DeskNames()
        self._names: dict[int, str] = {}
        self.owner = next(filter(self._is_named_by, OWNERS), None)  # the meaning of the column that is used
        self.notes: list[str] = []
        groups = list(self._groups(above))
        if self.owner or len({group.name for group in groups if group.rows} - {""}) > 1:
            self._assign(groups)

    def of(self, row: Row) -> str | None:
        return self._names.get(id(row))

    def fault(self, rows: list[Row]) -> str | None:
        """Why these rows, which must each go to one desk, cannot be split."""
        unnamed = [str(row.number) for row in rows if not self.of(row)]
        if not (self._names and unnamed):
            return None
        which = f"row {unnamed[0]} names" if len(unnamed) == 1 else f"rows {listed(unnamed, 10)} name"
        return f"{which} no {self.owner or 'desk'}, though other rows do; name one on every row"

    def _is_named_by(self, owner: str) -> bool:
        """A column of amounts, such as book values, names nobody."""
        cells = [
            cell
            for block in self._parts
            if owner in block.owners and not block.left_out
            for row in block.rows
            if (id(row) in self._holding or len(row.filled) == 1) and (cell := _cell(block, row, owner))
        ]
        amounts = sum(is_number(cell) and not DESK_CODE.fullmatch(cell) for cell in cells)
        return bool(cells) and 2 * amounts <= len(cells) and self._heads_rows(owner)

    def _heads_rows(self, owner: str) -> bool:
        """A footer may stand in the column too, but has no position below it."""
        is_named = False
        for block in self._parts:
            for row in block.rows:
                is_named = is_named or bool(_cell(block, row, owner))
                if is_named and id(row) in self._holding and len(row.filled) > 1:
                    return True
        return False

    def _groups(self, above: list[Row]) -> Iterator[_Group]:
        titles = [name for row in above if (name := _titled(row))]
        group = _Group(self._spelt(titles[-1]) if titles else "", True, [])
        for block in self._parts:
            for row in block.rows:
                name = _cell(block, row, self.owner)
                if words(name) == "pendingactivity":  # which Fidelity writes in place of the account
                    name = group.name
                is_held = id(row) in self._holding and len(row.filled) > 1
                heading = "" if is_held else _titled(row) or (name if len(row.filled) == 1 else "")
                if heading or (name and is_held) or block.is_desk_total(row):
                    yield group
                    group = _Group(self._spelt(heading or (name if is_held else "")), not is_held, [])
                if is_held:
                    group.rows.append(row)
                elif name and not block.left_out:
                    self._names[id(row)] = self._spelt(name)
        yield group

    def _assign(self, groups: list[_Group]) -> None:
        named = [group for group in groups if group.name and group.rows]
        in_rows = [group for group in named if not group.is_heading]
        runs_down = _runs_down(in_rows)
        for group in named:
            # Among rows that name their own desk, a lone cell is as likely a title such as Options.
            if not group.is_heading or not in_rows or runs_down:
                rows = group.rows if group.is_heading or runs_down else group.rows[:1]
                self._names |= dict.fromkeys(map(id, rows), group.name)
        if runs_down:
            self.notes.append(f"rows that name no {self.owner} are taken to be of the one named above them")
        if len(names := {group.name for group in named}) == 1:  # as when only a statement's cash names it
            rows = [row for block in self._parts if self.owner not in block.owners for row in block.rows]
            self._names |= dict.fromkeys(map(id, rows), names.pop())


def _runs_down(groups: list[_Group]) -> bool:
    """Whether names stand on their groups' first rows alone. One blank by itself may be a slip."""
    if any(count > 1 for count in Counter(group.name for group in groups).values()):
        return False
    blanks = [len(group.rows) - 1 for group in groups if len(group.rows) > 1]
    return len(blanks) > 1 or sum(blanks) >= max(len(groups), 2)


def _cell(block: Block, row: Row, owner: str | None) -> str:
    text = row.at(block.owners.get(owner or ""))
    return "" if (is_blank(text) and text != "NA") or is_error(text) else text  # NA is North America


def _titled(row: Row) -> str:
    """The name in a title such as `Desk: Rates`, or in Schwab's `Joint ...111`."""
    if len(row.filled) > 2:
        return ""
    text = ", ".join(row.filled)
    if labelled := _LABELLED.fullmatch(text):
        return labelled["name"]
    return " ".join(row.filled) if MASKED_ACCOUNT.search(text) else ""
