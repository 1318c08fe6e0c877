"""What in a new OpenAPI document would break a client of an old one. Additions break nothing."""

import math

_FLOORS = "minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"
_CEILINGS = "maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"


def breaking_changes(old, new):
    return list(_Comparison(old, new).routes())


class _Comparison:
    def __init__(self, old, new):
        self._old, self._new = old, new

    def routes(self):
        for path, methods in self._old["paths"].items():
            for method, old in methods.items():
                route, new = f"{method.upper()} {path}", self._new["paths"].get(path, {}).get(method)
                if new is None:
                    yield f"{route} is gone"
                    continue
                yield from self._schema(_request(old), _request(new), route, sent=True)
                yield from self._schema(_replies(old), _replies(new), f"{route} reply", sent=False)

    def _schema(self, old, new, where, *, sent, within=()):
        """`sent` says whether the client writes it; `within` has the named schemas being compared."""
        if name := old.get("$ref"):
            if name in within:
                return
            within = (*within, name)
        if sent and "default" in old and old["default"] != new.get("default"):
            yield f"{where} has another default"
        olds, news = _variants(old, self._old), _variants(new, self._new)
        if not sent and _nullable(news) and not _nullable(olds):
            yield f"{where} may now be null"
        for variant in olds:  # each must live on in some form
            yield from min(
                (list(self._variant(variant, each, where, sent, within)) for each in news), key=len
            )

    def _variant(self, old, new, where, sent, within):
        if any(old.get(key) != new.get(key) for key in ("type", "format") if key in new or not sent):
            yield f"{where} has another type"
        if (allowed := _values(new)) and not set(_values(old) or ([None] if sent else [])) <= set(allowed):
            yield f"{where} allows fewer values"
        if sent and _narrower(old, new):
            yield f"{where} has narrower bounds"
        was, now = set(old.get("required", ())), set(new.get("required", ()))
        for name in sorted(now - was if sent else was - now):
            yield f"{where} {name} is {'now required' if sent else 'no longer certain'}"
        parts = _parts(new)
        for name, part in _parts(old).items():
            if name in parts:
                yield from self._schema(part, parts[name], f"{where} {name}", sent=sent, within=within)
            else:
                yield f"{where} {name} is gone"


def _request(operation):
    """Parameters and bodies as the fields of one object."""
    body, parameters = operation.get("requestBody", {}), operation.get("parameters", [])
    fields = {f"{each['in']}:{each['name']}": each for each in parameters}
    if body:
        fields["body"] = body | {"schema": _by_media_type(body)}
    return {
        "properties": {name: field["schema"] for name, field in fields.items()},
        "required": [name for name, field in fields.items() if field.get("required")],
    }


def _replies(operation):
    return {"properties": {status: _by_media_type(reply) for status, reply in operation["responses"].items()}}


def _by_media_type(message):
    return {"properties": {kind: each.get("schema", {}) for kind, each in message.get("content", {}).items()}}


def _variants(schema, document):
    if "$ref" in schema:
        return _variants(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    choices = schema.get("anyOf") or schema.get("oneOf")
    return [variant for choice in choices for variant in _variants(choice, document)] if choices else [schema]


def _parts(schema):
    inner = {
        key: schema[key] for key in ("items", "additionalProperties") if isinstance(schema.get(key), dict)
    }
    inner |= {f"[{place}]": item for place, item in enumerate(schema.get("prefixItems", ()))}
    return inner | schema.get("patternProperties", {}) | schema.get("properties", {})


def _values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _nullable(variants):
    return any(variant.get("type", "null") == "null" for variant in variants)


def _narrower(old, new):
    return (
        any(new.get(key, -math.inf) > old.get(key, -math.inf) for key in _FLOORS)
        or any(new.get(key, math.inf) < old.get(key, math.inf) for key in _CEILINGS)
        or new.get("pattern") not in (None, old.get("pattern"))
    )
