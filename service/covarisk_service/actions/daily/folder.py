"""Which files a folder has for a close, and what each one is."""

import datetime as dt
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from covarisk import InputError
from covarisk.core.errors import listed
from covarisk.readers.positions.sniff import is_positions
from covarisk.readers.tables.source import Source, as_saved
from covarisk_service.actions.daily.plan import PLAN_FILE
from covarisk_service.storage.artifacts import checksum

Kind = Literal[
    "positions", "market", "implied_vols", "chains", "dividends", "splits", "pnl", "curves", "fx", "prices"
]

# Whole words of a file's or a subfolder's name. The first kind that fits decides.
_WORDS: dict[Kind, str] = {
    "positions": "positions?|holdings|books|portfolios",
    "market": "market(?! prices| closes)|underlyings|correlations?",
    "implied_vols": "implied|vols|ivs?",
    "chains": "chains?|quotedata",
    "dividends": "dividends?",
    "splits": "splits?",
    "pnl": "pnl|p l|p and l",
    "curves": "curves?|yields?|spreads",
    "fx": "fx|forex|exchange rates|eurofxref",
    "prices": "prices?|closes",
}
_DATA = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".json", ".xml", ".ofx", ".qfx", ".gz", ".zip", ".dat"}
_DATE = re.compile(r"(?<!\d)((?:19|20|21)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_AROUND = " -_."


@dataclass(frozen=True)
class Folder:
    files: dict[Kind, list[Source]]
    plan: Source | None
    day: dt.date | None  # if a subfolder is named for it
    notes: list[str]

    @property
    def digest(self) -> str:
        sources = [*(one for kind in get_args(Kind) for one in self.files[kind]), *filter(None, [self.plan])]
        return checksum(repr([(one.name, checksum(one.data)) for one in sources]).encode())


def read_folder(root: Path, as_of: dt.date | None) -> Folder:
    """Of subfolders that are named for dates, only that of `as_of`, or the latest, is read."""
    if not root.is_dir():
        raise InputError(f"{root} is no folder")
    inside = sorted(path for path in root.iterdir() if _is_shown(path))
    days = {
        path: day
        for path in inside
        if path.is_dir() and _DATE.fullmatch(path.name) and (day := date_in(path.name))
    }
    day = as_of or max(days.values(), default=None)
    files: dict[Kind, list[Source]] = defaultdict(list)
    plan, ignored = None, []
    for path in (path for top in inside if days.get(top, day) == day for path in _walk(top)):
        place = path.relative_to(root)
        if path.name.lower() == PLAN_FILE:
            plan = Source(str(place), as_saved(path).data) if not plan or len(place.parts) > 1 else plan
        elif path.suffix.lower() not in _DATA or path.stem.lower() in ("readme", "notes"):
            ignored.append(str(place))
        else:
            source = Source(str(place), as_saved(path).data)
            files[_kind_of(place, source)].append(source)
    notes = [f"These files are not read: {listed(ignored)}."] * bool(ignored)
    return Folder(files, plan, day if day in days.values() else None, notes)


def date_in(name: str) -> dt.date | None:
    try:
        return dt.date(*map(int, found.groups())) if (found := _DATE.search(name)) else None
    except ValueError:
        return None


def book_name(file: Source) -> str:
    """The file's name, without its date and the word positions. Nothing may be left."""
    stem = Path(file.name).name
    while Path(stem).suffix.lower() in _DATA:
        stem = Path(stem).stem
    stem = _DATE.sub("", stem) if date_in(stem) else stem
    return re.sub(r"(?i)(^|[ _.-]+)(positions?|holdings)(?![^\W_])", "", stem).strip(_AROUND)


def _is_shown(path: Path) -> bool:
    return not path.name.startswith((".", "~", "_"))


def _walk(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return [file for inner in sorted(path.iterdir()) if _is_shown(inner) for file in _walk(inner)]


def _kind_of(place: Path, source: Source) -> Kind:
    """A subfolder's name comes first. Then the content, since a book may well be called fx or yields."""
    for folder in reversed(place.parts[:-1]):
        if kind := _named(folder):
            return kind
    if is_positions(source):
        return "positions"
    return _named(place.stem) or ("market" if place.suffix.lower() == ".json" else "prices")


def _named(name: str) -> Kind | None:
    """A short name in capitals is more likely a ticker, such as IV."""
    words = " ".join(re.findall("[a-z]+", name.lower()))
    if words == "market data" or (name.isupper() and len(name) <= 4 and words not in ("fx", "pnl", "p l")):
        return None
    return next((kind for kind, pattern in _WORDS.items() if re.search(rf"\b({pattern})\b", words)), None)
