"""JSON in requests, replies and rows."""

import json
from typing import Any

from covarisk import InputError
from covarisk.core.json_text import strict_json


def decode_json(raw: bytes) -> Any:
    """From UTF-8, UTF-16 or UTF-32."""
    try:
        return strict_json(raw.decode(json.detect_encoding(raw)))
    except UnicodeDecodeError as error:
        raise InputError(f"not valid JSON: byte {error.start} is not {error.encoding}") from None


def encode_json(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False)
