"""JSON as people save and edit it: any encoding, comments, trailing commas, numbers and dates as text."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from covarisk.core.errors import InputError
from covarisk.core.json_text import JSON_STRING, strict_json
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.market import Market
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import AmbiguousError, UnreadableError
from covarisk.readers.tables.source import ReadOptions, Source
from covarisk.readers.tables.spelling import Spelling
from covarisk.readers.tables.table import is_workbook
from covarisk.readers.tables.terms import kind_named, schema_of, typed

_COMMENT = re.compile(rf"({JSON_STRING})|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_LAST_COMMA = re.compile(rf"({JSON_STRING})|,(?=\s*+[]}}])")


def is_json(source: Source) -> bool:
    return not is_workbook(source) and bool(re.match(r'\s*(\{|\[\s*[]{\["]|//|/\*)', source.text()))


def json_market(source: Source, options: ReadOptions, stated: dict[str, Any], *, repair: bool) -> Market:
    """`stated` fields fill in for absent ones."""
    data = _decoded(source)
    if not isinstance(data, dict):
        raise source.error("a market is a JSON object with as_of, rate and underlyings")
    data = {name: value for name, value in stated.items() if words(name) not in map(words, data)} | data
    for part in _repairable(data) if repair else ():
        part["repair"] = True
    with suppress(InputError):
        return Market.parse(data)
    try:
        return Market.parse(typed(data, schema_of(Market), _spelling(data, options)))
    except (InputError, UnreadableError, AmbiguousError) as error:
        raise source.error(str(error)) from None


def _repairable(market: dict[str, Any]) -> list[dict[str, Any]]:
    groups = [group for name in ("underlyings", "fx") if isinstance(group := market.get(name), dict)]
    surfaces = [one.get("surface") for group in groups for one in group.values() if isinstance(one, dict)]
    return [part for part in (market.get("correlation"), *surfaces) if isinstance(part, dict)]


def json_portfolio(source: Source, options: ReadOptions) -> Portfolio:
    data = _decoded(source)
    data = {"positions": data} if isinstance(data, list) else data
    with suppress(InputError):
        return Portfolio.parse(data)
    spelling = _spelling(data, options)
    data = {key.lower() if words(key) == "positions" else key: value for key, value in data.items()}
    try:
        if isinstance(positions := data.get("positions"), list):
            data["positions"] = [_position(one, spelling, place) for place, one in enumerate(positions)]
        return Portfolio.parse(data)
    except (InputError, UnreadableError, AmbiguousError) as error:
        raise source.error(str(error)) from None


def _position(data: Any, spelling: Spelling, place: int) -> Any:
    for key, value in data.items() if isinstance(data, dict) else ():
        if words(key) == "type" and (kind := kind_named(str(value))):
            return typed(data, schema_of(kind), spelling, f"positions[{place}]")
    return data


def _spelling(data: Any, options: ReadOptions) -> Spelling:
    def texts(node: Any) -> Iterator[str]:
        if isinstance(node, str):
            yield node
        elif isinstance(node, dict | list):
            for child in [*node, *node.values()] if isinstance(node, dict) else node:
                yield from texts(child)

    return Spelling(lambda: texts(data), options, points=True)


def _decoded(source: Source) -> dict[str, Any] | list[Any]:
    text = source.text()
    if '"' not in text:
        text = re.sub("[“”„]", '"', text)
    text = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text.replace("\xa0", " "))
    text = _LAST_COMMA.sub(lambda match: match[1] or "", text)
    try:
        data = strict_json(text)
    except InputError as error:
        raise source.error(str(error)) from None
    if not isinstance(data, dict | list):
        raise source.error("expected a JSON object")
    return data
