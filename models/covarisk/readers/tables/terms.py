"""From text to a model's fields, led by its JSON schema, so that a new instrument needs no new reader."""

import re
from functools import cache
from typing import Any, TypeAlias, get_args

from covarisk.core.errors import InputError
from covarisk.core.fields import Frozen
from covarisk.core.json_text import strict_json
from covarisk.instruments import Instrument
from covarisk.instruments.base import Position
from covarisk.readers.tables.headings import words
from covarisk.readers.tables.outcomes import UnreadableError
from covarisk.readers.tables.spelling import Spelling, is_blank
from covarisk.readers.tables.table import tidy

Schema: TypeAlias = dict[str, Any]

KINDS: dict[str, type[Position]] = {kind.model_fields["type"].default: kind for kind in get_args(Instrument)}
_KINDS_BY_WORDS = {words(name): kind for name, kind in KINDS.items()}

_TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "x", "wahr", "ja"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch", "nein"), False
)
# Amounts, of which a percentage would mean a share of something unstated.
_AMOUNTS = re.compile(
    r"(^|\.)(quantity|multiplier|strike|barrier|rebate|payout|spot|extreme|notional|past_fixings|initial_levels)\b"
)
_FREQUENCIES = {"annual": 1, "annually": 1, "semiannual": 2, "semiannually": 2, "quarterly": 4, "monthly": 12}
_LETTERS = {"c": "call", "p": "put", "calls": "call", "puts": "put"}


def kind_named(text: str) -> type[Position] | None:
    """`FX Forward` names fx_forward."""
    return _KINDS_BY_WORDS.get(words(text))


@cache
def schema_of(model: type[Frozen]) -> Schema:
    """With references written out."""
    schema = model.model_json_schema()

    def inlined(node: Any) -> Any:
        if isinstance(node, dict):
            node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
            return {key: inlined(value) for key, value in node.items() if key != "$defs"}
        return [inlined(item) for item in node] if isinstance(node, list) else node

    return dict(inlined(schema))


def forms(schema: Schema) -> list[Schema]:
    """The alternatives of a union, without null."""
    if union := schema.get("anyOf") or schema.get("oneOf"):
        return [form for member in union for form in forms(member)]
    return [] if schema.get("type") == "null" else [schema]


def typed(value: Any, schema: Schema, spelling: Spelling, name: str = "") -> Any:
    """`value` with its text turned into what the schema expects. What does not fit is left to validation."""
    if not isinstance(value, str | list | dict) or schema.get("format") == "script":
        return value
    by_type = {form.get("type"): form for form in forms(schema)}
    if isinstance(value, str):
        try:
            scalars = [form for kind, form in by_type.items() if kind not in ("array", "object")]
            if scalars and (len(scalars) == len(by_type) or not re.search(r"[;|\[{]", value)):
                return _scalar(tidy(value), scalars[0], spelling, name)
            value = _collection(tidy(value), by_type)
        except UnreadableError as error:
            raise UnreadableError(f"{name}: {error}") from None
    if isinstance(value, list) and "array" in by_type:
        items = by_type["array"].get("items", {})
        return [typed(item, items, spelling, f"{name}[{place}]") for place, item in enumerate(value)]
    if isinstance(value, dict) and "object" in by_type:
        return _object(value, by_type["object"], spelling, name)
    return value


def _object(value: dict[str, Any], schema: Schema, spelling: Spelling, name: str) -> dict[str, Any]:
    fields = schema.get("properties", {})
    others: Schema = schema.get("additionalProperties") or next(
        iter(schema.get("patternProperties", {}).values()), {}
    )
    result = {}
    for written, item in value.items():
        if fields:
            key = (
                written
                if written in fields
                else {words(field): field for field in fields}.get(words(written), written)
            )
        else:
            key = str(typed(written, schema.get("propertyNames", {}), spelling, name))
        if key in result:
            raise UnreadableError(f"{name or 'it'} has {key} twice")
        result[key] = typed(item, fields.get(key, others), spelling, f"{name}.{key}".lstrip("."))
    return result


def _scalar(text: str, schema: Schema, spelling: Spelling, name: str) -> Any:
    if schema.get("format") == "date":
        return spelling.date(text)
    if name == "frequency" and words(text) in _FREQUENCIES:
        return _FREQUENCIES[words(text)]
    if schema.get("type") in ("number", "integer"):
        number = spelling.number(text, percent=not _AMOUNTS.search(name))
        return int(number) if schema["type"] == "integer" and number.is_integer() else number
    if schema.get("type") == "boolean":
        return _TRUTHS.get(words(text), text)
    choices = schema.get("enum") or ([schema["const"]] if "const" in schema else [])
    if not choices or text in choices:
        return str(text)
    spelled = {words(choice).replace("and", ""): choice for choice in choices}  # "Up & Out" is up-and-out
    return spelled.get(_LETTERS.get(words(text), words(text).replace("and", "")), str(text))


def _collection(text: str, by_type: dict[Any, Schema]) -> Any:
    """A list or a mapping in one cell: JSON, `a; b; c`, or `a: 1; b: 2`."""
    if text.startswith(("[", "{")):
        try:
            return strict_json(text)
        except InputError as error:
            if "properties" in by_type.get("array", {}).get("items", {}):  # no other form can hold a script
                raise UnreadableError(str(error)) from None
            text = re.sub(r"""[][{}"']""", "", text)
    if re.search(r"[;|\n]", text):
        pieces = re.split(r"[;|\n]", text)
    else:  # a comma between digits may be a decimal comma, unless a date follows
        pieces = re.split(r",\s+|,(?=\D|\d{4}-|\d+[/.]\d+[/.])|\s+", re.sub(r" ?([:=]) ?", r"\1", text))
    pieces = [piece.strip() for piece in pieces if piece.strip()]
    if "array" in by_type and not ("object" in by_type and re.search("[:=]", text)):
        return [None if is_blank(piece) else piece for piece in pieces]
    pairs = [re.split(r"\s*[:=]\s*", piece) for piece in pieces]
    if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise UnreadableError(f"{text!r:.60} is not a list of distinct pairs such as 'name: 1; other: 2'")
    return dict(pairs)


def field_columns(header: list[str], models: list[type[Frozen]]) -> dict[int, tuple[str, ...]]:
    """The field that each column names: `strike`, or a part of one, as `fixings.first` or `weights.AAPL`."""
    paths: dict[str, tuple[str, ...]] = {}
    mappings = {}
    for model in models:
        for field, schema in schema_of(model)["properties"].items():
            paths[words(field)] = (field,)
            for form in forms(schema):
                if form.get("type") == "object" and "properties" not in form:
                    mappings[words(field)] = field
                for part in form.get("properties", ()):
                    paths[words(field + part)] = paths.setdefault(words(part), (field, part))
    found = {}
    for place, heading in enumerate(header):
        start, _, key = heading.partition(".")
        if words(heading) in paths:
            found[place] = paths[words(heading)]
        elif words(start) in mappings:
            found[place] = (mappings[words(start)], key.strip())
    return found


def nested(cells: dict[tuple[str, ...], str]) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    for (field, *part), text in cells.items():
        if field in terms and not (part and isinstance(terms[field], dict)):
            raise UnreadableError(f"more than one column gives {field}")
        terms[field] = terms.get(field, {}) | {part[0]: text} if part else text
    return terms
