"""Finding columns by the meaning of their headings."""

import re
import unicodedata
from functools import lru_cache


def words(heading: str) -> str:
    """A column name without case, accents, punctuation or what is in brackets: `Qty (Quantity)` is `qty`."""
    return _words(heading[:200])


@lru_cache(4096)
def _words(heading: str) -> str:
    plain = unicodedata.normalize("NFKD", re.sub(r"\([^()]*\)|\[[^][]*\]", "", heading).casefold())
    return "".join(letter for letter in plain if letter.isalnum())


def meanings(names: dict[str, str]) -> dict[str, tuple[str, int]]:
    """From {meaning: "best name, next best, ..."} to {words: (meaning, rank)}."""
    return {
        words(name): (meaning, rank)
        for meaning, known in names.items()
        for rank, name in enumerate(known.split(","))
    }


def columns_of(header: list[str], known: dict[str, tuple[str, int]]) -> dict[str, int]:
    """The best column for each meaning."""
    found = [(*known[name], place) for place, name in enumerate(map(words, header)) if name in known]
    return {meaning: place for meaning, _, place in sorted(found, reverse=True)}
