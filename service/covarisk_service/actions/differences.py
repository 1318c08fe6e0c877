"""What differs between two books, two markets or two histories."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pydantic import Field

from covarisk import Market, Portfolio
from covarisk_service.actions.fields import View

_MOST_LISTED = 500


class Difference(View):
    name: str
    old: Any
    new: Any


class Differences(View):
    changes: list[Difference] = Field(
        default_factory=list,
        description=f"From what is stored; what is lost first, and {_MOST_LISTED} at most",
    )
    more_changes: int = 0


def listed_changes(found: Iterable[Difference]) -> dict[str, Any]:
    """The fields of `Differences`."""
    ordered = sorted(found, key=lambda one: one.new is not None)
    return {"changes": ordered[:_MOST_LISTED], "more_changes": max(len(ordered) - _MOST_LISTED, 0)}


def market_changes(old: Market | None, new: Market) -> list[Difference]:
    """A surface counts as one field, and the correlation is left out."""

    def fields(market: Market) -> dict[str, Any]:
        data = market.model_dump(mode="json", exclude_defaults=True, exclude={"correlation", "calibration"})
        for part in "underlyings", "fx":
            for terms in (data.get(part) or {}).values():
                terms |= (
                    {"surface": f"{len(terms['surface']['expiries'])} expiries"} if "surface" in terms else {}
                )
        for curve in (data.get("curves") or {}).values():
            curve |= dict(zip(map("{:g}y".format, curve["tenors"]), curve["rates"], strict=True))
        return dict(data.pop("underlyings")) | data

    return differences(fields(old), fields(new)) if old else []


def traded(old: Portfolio, new: Portfolio, absent: float | None = 0.0) -> list[Difference]:
    """The units held of each contract."""
    names: dict[str, str] = {}
    units: list[defaultdict[str, float]] = [defaultdict(float), defaultdict(float)]
    for held, book in zip(units, (old, new), strict=True):
        for position in book.positions:
            key = position.contract_key()
            names[key] = position.summary()
            held[key] += position.units
    pairs = ((name, *(held.get(key, absent) for held in units)) for key, name in names.items())
    return [Difference(name=name, old=before, new=after) for name, before, after in pairs if before != after]


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[Difference]:
    old, new = _flat(old), _flat(new)
    return [
        Difference(name=name, old=old.get(name), new=new.get(name))
        for name in old | new
        if old.get(name) != new.get(name)
    ]


def _flat(data: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Single values by dotted name. Lists, such as a report's plot data, are left out."""
    flat: dict[str, Any] = {}
    for name, value in data.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            flat[prefix + name] = value
    return flat
