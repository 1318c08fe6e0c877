"""A position under other symbols."""

from collections.abc import Mapping

from covarisk.core.errors import InputError
from covarisk.instruments.base import Position


def renamed(position: Position, names: Mapping[str, str]) -> Position:
    """With its symbols replaced by their entries in `names`."""
    if all(names.get(symbol, symbol) == symbol for symbol in position.symbols):
        return position
    terms = position.model_dump(exclude_unset=True) | {"type": position.type}
    for key, value in terms.items():
        if key == "underlying":
            terms[key] = names.get(value, value)
        elif key == "underlyings":
            terms[key] = [names.get(name, name) for name in value]
        elif isinstance(value, dict) and key != "state":
            terms[key] = {names.get(name, name): item for name, item in value.items()}
            if len(terms[key]) < len(value):
                raise InputError(f"{key} names one symbol twice")
    return position.parse(terms)
