"""A book of positions."""

import datetime as dt
from collections import Counter
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from covarisk.core.errors import listed
from covarisk.core.fields import Frozen, lower_case
from covarisk.instruments import Instrument
from covarisk.instruments.base import Position

MOST_POSITIONS = 100_000


def _lower_case_type(data: Any) -> Any:
    return data | {"type": lower_case(data["type"])} if isinstance(data, dict) and "type" in data else data


AnyPosition = Annotated[Instrument, Field(discriminator="type"), BeforeValidator(_lower_case_type)]


class Portfolio(Frozen):
    positions: Annotated[tuple[AnyPosition, ...], Field(max_length=MOST_POSITIONS)]

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        counts = Counter(position.id for position in self.positions if position.id)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"more than one position has the id {listed(repeated)}")
        return self

    @property
    def symbols(self) -> list[str]:
        return sorted({symbol for position in self.positions for symbol in position.symbols})

    def ids(self) -> list[str]:
        """Each position's id; one without is known by its place, counted from 0."""
        taken = {position.id for position in self.positions}
        return [
            position.id or (f"positions[{place}]" if str(place) in taken else str(place))
            for place, position in enumerate(self.positions)
        ]

    def label(self, place: int) -> str:
        """A position's name in messages."""
        position = self.positions[place]
        return f"{position.id or f'positions[{place}]'} ({position.summary()})"

    def stamped(self, day: dt.date, earlier: "Portfolio | None" = None) -> Self:
        """With `booked` filled in: from the same holding in `earlier`, or else with `day`."""
        known = {
            holding_key(position): position.booked for position in (earlier.positions if earlier else ())
        }
        positions = tuple(
            position
            if position.booked
            else position.model_copy(update={"booked": known.get(holding_key(position)) or day})
            for position in self.positions
        )
        return self.model_copy(update={"positions": positions})


def holding_key(position: Position) -> tuple[str, float | None]:
    """Equal while a position is still stated in the same shares.

    An option restated after a split has a new strike. Stock has no terms, so its quantity must tell.
    """
    return position.contract_key(), position.units if position.last_day == dt.date.max else None
