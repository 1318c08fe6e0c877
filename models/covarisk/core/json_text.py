"""Decoding JSON that comes from outside."""

import json
import re
from collections import Counter
from itertools import accumulate
from typing import Any

from covarisk.core.errors import InputError, listed

MOST_NESTING = 32
JSON_STRING = r'"(?:[^"\\\n]|\\.)*+"?'

_NOT_BRACKETS = re.compile(rf'{JSON_STRING}|[^][{{}}"]+')


def strict_json(text: str) -> Any:
    """Refuses deep nesting, and a repeated key, since one of its values would be lost."""
    brackets = _NOT_BRACKETS.sub("", text)
    if any(depth > MOST_NESTING for depth in accumulate(1 if mark in "[{" else -1 for mark in brackets)):
        raise InputError(f"it is nested deeper than the limit of {MOST_NESTING}")
    try:
        return json.loads(text, object_pairs_hook=_distinct, parse_int=_whole)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"not valid JSON at {place}: {error.msg}") from None


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        repeated = (key for key, count in Counter(key for key, _ in pairs).items() if count > 1)
        raise InputError(f"an object has {listed(repeated)} twice")
    return mapping


def _whole(digits: str) -> int | float:
    return int(digits) if len(digits) < 20 else float(digits)  # Python refuses very long integers
