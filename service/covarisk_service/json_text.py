"""Reading and writing JSON text."""

import json
import re
from collections import Counter
from itertools import accumulate
from typing import Any

from covarisk import InputError

MOST_NESTING = 32

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = re.compile(r"[^\[\]{}]+")


def decode_json(raw: bytes) -> Any:
    """A user's JSON, in UTF-8, -16 or -32. A repeated key is refused, since one value would be lost."""
    try:
        text = raw.decode(json.detect_encoding(raw))
        brackets = _NOT_BRACKETS.sub("", _STRING.sub("", text))
        if any(depth > MOST_NESTING for depth in accumulate(1 if b in "[{" else -1 for b in brackets)):
            raise ValueError(f"it nests more than {MOST_NESTING} deep")
        return json.loads(text, object_pairs_hook=_without_repeats)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r:.80} appears more than once in one object")
    return fields


def encode_json(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False)
