"""The columns that say whose a row is."""

import re

from covarisk.readers.tables.headings import all_columns_of, meanings

_OWNERS = {  # the widest first
    "desk": "desk, desk name, trading desk, desk id, desk code",
    "book": "book, book name, trading book, book id, book code, handelsbuch, buch",
    "portfolio": "portfolio, portfolio name, portfolio id, portfolio code, portefeuille, depot",
    "account": "account id, client account id, account number, account, account name, account name number,"
    "account no, acct, konto",
}
_MEANINGS = meanings(_OWNERS)
_OF_AMOUNTS = re.compile(r"[%$€£¥]|\([A-Z]{3}\)")  # `Portfolio %` is a weight, and `Book (USD)` a value

OWNERS = tuple(_OWNERS)
DESK_CODE = re.compile(r"(\d+)(\.0)?")  # pandas writes 101.0 in a column that has blanks


def owner_columns(header: list[str]) -> dict[str, int]:
    """The best column for each of `OWNERS` that the header has, in that order."""
    found = all_columns_of(["" if _OF_AMOUNTS.search(cell) else cell for cell in header], _MEANINGS)
    return {owner: found[owner][0] for owner in OWNERS if owner in found}


class DeskNames:
    """One spelling for each desk, which is the first that was seen: `RATES` and `Rates.` are the same."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def __call__(self, written: str) -> str:
        name = code[1] if (code := DESK_CODE.fullmatch(written)) else " ".join(written.split())
        return self._first.setdefault(name.casefold().rstrip("."), name)
