"""Which holdings of two closes are the same contract, whatever was renamed, split or marked afresh."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from covarisk.analytics.explain.parts import Both
from covarisk.books.book import Book
from covarisk.instruments.base import Position
from covarisk.instruments.renaming import renamed
from covarisk.market.factors import Factor
from covarisk.surfaces.model import Model

MARKS = frozenset({"vol", "spread", "price"})  # of a position's fields, those that its market sets
_RESTATED = 2e-3  # a strike after a split is rounded to the cent
_SAME = 1e-9  # of a size


@dataclass(frozen=True, eq=False)
class Lot:
    """A holding of one member, in the later close's names."""

    position: Position
    key: str
    units: float
    booked: dt.date
    shares: tuple[float, ...]  # of each underlying at the later close, for one share of the terms
    factors: Sequence[Factor]
    spread: float | None  # a bond's, whether stated or implied by its price
    model: Model

    @property
    def unit_size(self) -> float:
        """Compares units across a split: one of four shares is as large as four of one."""
        return self.position.unit_notional(self.shares)


def lots_of(book: Book, renames: Mapping[str, str], split_since: Callable[[str], float]) -> list[Lot]:
    """`split_since` gives a symbol's shares at the later close, for one at the book's."""
    lots = []
    for _, leaf in book.leaves():
        ledger = leaf.ledger
        for holding in ledger.holdings:
            stated = ledger.portfolio.positions[holding.places[0]]
            if not holding.units or stated.last_day < ledger.market.as_of:
                continue
            position = renamed(stated, renames)
            ratios = holding.shares or [1.0] * len(stated.symbols)
            felt = [*holding.factors, *(Factor("price", symbol) for symbol in stated.symbols)]
            spread = holding.state.get("spread") if stated.has_cash_flows else None
            lots.append(
                Lot(
                    position,
                    holding.key if position is stated else position.contract_key(),
                    holding.units,
                    holding.booked,
                    tuple(
                        ratio * split_since(name)
                        for ratio, name in zip(ratios, position.symbols, strict=True)
                    ),
                    [factor._replace(name=renames.get(factor.name, factor.name)) for factor in felt]
                    if renames
                    else felt,
                    None if spread is None else float(spread),
                    leaf.model,
                )
            )
    return lots


def contracts(lots: Both[list[Lot]], is_one_day: bool) -> list[Both[list[Lot]]]:
    """Each contract's lots at both closes. Within one day, a restated past makes another contract."""
    found: dict[object, Both[list[Lot]]] = defaultdict(lambda: Both([], []))
    for side, at_close in enumerate(lots):
        for lot in at_close:
            past = lot.position.living_fields - MARKS if is_one_day else ()
            stated = repr([getattr(lot.position, field) for field in sorted(past)])
            found[lot.key, stated, *(round(math.log(ratio), 9) for ratio in lot.shares)][side].append(lot)
    new = defaultdict(list)
    for contract in found.values():
        if not contract.earlier:
            new[_series(contract.later[0])].append(contract)
    for contract in found.values():
        if contract.earlier and not contract.later:
            rivals = (rival for rival in new[_series(contract.earlier[0])] if rival.later)
            if same := next(
                (rival for rival in rivals if _is_restated(contract.earlier[0], rival.later[0])), None
            ):
                contract.later.extend(same.later)
                same.later.clear()
    return [contract for contract in found.values() if contract.earlier or contract.later]


def is_traded(contract: Both[list[Lot]]) -> bool:
    """Moving it between members is no trade."""
    old, new = ([lot.units * lot.unit_size for lot in lots] for lots in contract)
    return abs(sum(old) - sum(new)) > _SAME * sum(map(abs, [*old, *new]))


def counterpart(lot: Lot, others: Iterable[Lot]) -> Lot:
    """The one most like it, among its contract's lots at the other close. With none, itself."""

    def likeness(other: Lot) -> tuple[bool, ...]:
        ours, theirs = lot.position, other.position
        return marks_of(other) == marks_of(lot), ours.id == theirs.id, other.units == lot.units

    return max(others, key=likeness, default=lot)


def marks_of(lot: Lot) -> dict[str, Any]:
    return {field: getattr(lot.position, field) for field in lot.position.living_fields & MARKS}


def _series(lot: Lot) -> object:
    return lot.position.type, lot.position.symbols, lot.position.last_day


def _is_restated(old: Lot, new: Lot) -> bool:
    """Whether their terms differ by a split alone."""
    ratios = [then / now for then, now in zip(old.shares, new.shares, strict=True)]
    if all(math.isclose(ratio, 1) for ratio in ratios):
        return False
    strikes = old.position.quoted_strike, new.position.quoted_strike
    if len(ratios) == 1 and strikes[0] and strikes[0] == strikes[1]:
        return False
    left_out = {"id", "quantity", "multiplier", "booked", "currency", *old.position.living_fields}
    then, now = (lot.position.model_dump(exclude=left_out) for lot in (old, new))
    return _agree(then, now, [1, *ratios, *(1 / ratio for ratio in ratios)])


def _agree(old: object, new: object, ratios: Sequence[float]) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return any(math.isclose(old, new * ratio, rel_tol=_RESTATED) for ratio in ratios)
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_agree(old[name], new[name], ratios) for name in old)
    return old == new
