"""A book of positions."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from covarisk.core.errors import listed
from covarisk.core.fields import HIGHEST_VOL, Frozen, lower_case
from covarisk.instruments import Instrument
from covarisk.instruments.base import Position
from covarisk.instruments.bookings import Bookings, split_ratio_since
from covarisk.market.closes import Splits
from covarisk.market.market import Market

MOST_POSITIONS = 100_000
MOST_CAVEATS, _LONGEST_CAVEAT = 100, 2000
_MOVED = (
    "Taken for a contract that was held under another id or in another book, with its past hits and "
    "payments; a new trade needs `booked`: {}."
)
_UNRESTATED = (
    "Resized since a split, with price terms unchanged, so terms and quantity are taken to be in the old "
    "shares; if not, state `booked`: {}."
)

_Caveat = Annotated[str, Field(max_length=_LONGEST_CAVEAT)]


def _lower_case_type(data: Any) -> Any:
    return data | {"type": lower_case(data["type"])} if isinstance(data, dict) and "type" in data else data


def _within_limit(positions: Any) -> Any:
    """Before they are read one by one, which takes seconds."""
    if isinstance(positions, list | tuple) and len(positions) > MOST_POSITIONS:
        raise ValueError(f"{len(positions):,} are past the limit of {MOST_POSITIONS:,} positions")
    return positions


AnyPosition = Annotated[Instrument, Field(discriminator="type"), BeforeValidator(_lower_case_type)]


class Portfolio(Frozen):
    positions: Annotated[
        tuple[AnyPosition, ...], Field(max_length=MOST_POSITIONS), BeforeValidator(_within_limit)
    ]
    caveats: Annotated[tuple[_Caveat, ...], Field(max_length=MOST_CAVEATS)] | None = Field(
        None,
        description="What the book leaves out, or stands in for. Every answer has them among its warnings.",
    )

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        counts = Counter(position.id for position in self.positions if position.id)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"more than one position has the id {listed(repeated)}")
        return self

    @property
    def symbols(self) -> list[str]:
        return sorted({symbol for position in self.positions for symbol in position.symbols})

    def with_positions(self, positions: Iterable[Position]) -> Self:
        """Other positions under the same caveats."""
        return self.parse({"positions": list(positions), "caveats": self.caveats})

    def with_caveats(self, *caveats: str) -> Self:
        kept = dict.fromkeys(text[:_LONGEST_CAVEAT] for text in (*(self.caveats or ()), *caveats))
        return self.model_copy(update={"caveats": tuple(kept)[:MOST_CAVEATS]}) if caveats else self

    def ids(self) -> list[str]:
        """Each position's id; one without is known by its place, counted from 0."""
        taken = {position.id for position in self.positions}
        return [
            position.id or (f"positions[{place}]" if str(place) in taken else str(place))
            for place, position in enumerate(self.positions)
        ]

    def label(self, place: int) -> str:
        """A position's name in messages."""
        return self.positions[place].label(place)

    @classmethod
    def merged(cls, members: Mapping[str, "Portfolio"]) -> "Portfolio":
        """All their positions, each under the id `member/id`."""
        positions = tuple(
            position.model_copy(update={"id": f"{name}/{inner_id}"})
            for name, member in members.items()
            for inner_id, position in zip(member.ids(), member.positions, strict=True)
        )
        caveats = (caveat for member in members.values() for caveat in member.caveats or ())
        return cls.model_construct(positions=positions).with_caveats(*caveats)

    def carried(self, vols: Mapping[str, float], stated_on: dt.date, market: Market) -> Self:
        """At a later market: each own vol keeps its ratio to its underlying's, which was that in `vols`."""
        symbols = {
            position.symbols[0]
            for position in self.positions
            if position.own_vol and position.last_day > market.as_of
        }
        ratios = {
            symbol: ratio
            for symbol in sorted(filter(market.has_asset, symbols))
            if vols.get(symbol)
            and (ratio := market.asset(symbol).usual_vol(market.as_of) / vols[symbol]) != 1
        }
        if not ratios or market.as_of <= stated_on:
            return self
        positions = tuple(
            position.model_copy(
                update={"vol": min(position.own_vol * ratios[position.symbols[0]], HIGHEST_VOL)}
            )
            if position.own_vol and position.symbols[0] in ratios
            else position
            for position in self.positions
        )
        moves = listed(f"{symbol} by {ratio - 1:+.1%}" for symbol, ratio in ratios.items())
        caveat = (
            f"Options' own vols are of {stated_on}, and have moved with their underlyings' since: {moves}."
        )
        return self.model_copy(update={"positions": positions}).with_caveats(caveat)

    def stamped(
        self,
        day: dt.date,
        earlier: "Portfolio | None" = None,
        splits: Splits | None = None,
        elsewhere: Callable[[], Iterable[Position]] = tuple,
    ) -> Self:
        """With `booked` filled in: as for the same holding in `earlier`, or else with `day`.

        A contract with a past may also come from `elsewhere`, the other books. A guess becomes a caveat.
        """
        known, others, splits = Bookings(earlier.positions if earlier else ()), None, splits or {}
        held_ids, positions = {position.id for position in self.positions}, []
        guesses: dict[str, list[str]] = {_MOVED: [], _UNRESTATED: []}
        for place, position in enumerate(self.positions):
            if position.booked:
                positions.append(position)
                continue
            same = known.find(position, key := position.contract_key(), splits, held_ids)
            if is_new := same is None and position.has_past:
                others = others or Bookings(elsewhere())
                same = others.find(position, key, splits)
            booked = (same.booked and min(same.booked, day)) if same else day
            if same and booked and booked < day:
                if is_new or (position.has_past and position.id != same.id):
                    guesses[_MOVED].append(position.label(place))
                if position.units != same.units and split_ratio_since(booked, position, splits) != 1:
                    guesses[_UNRESTATED].append(position.label(place))
            positions.append(position.model_copy(update={"booked": booked}))
        caveats = (text.format(listed(names)) for text, names in guesses.items() if names)
        return self.model_copy(update={"positions": tuple(positions)}).with_caveats(*caveats)
