"""An asset's implied volatilities by expiry and moneyness, as users give them."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from covarisk.core.arrays import Array
from covarisk.core.dates import DAYS_A_YEAR
from covarisk.core.errors import InputError
from covarisk.core.fields import HIGHEST_VOL, Day, Frozen, Number, if_any
from covarisk.market.smiles.grid import Grid
from covarisk.market.smiles.smile import Smile
from covarisk.market.smiles.spline import Splines

__all__ = ["Smile", "VolSurface"]

MOST_EXPIRIES, MOST_MONEYNESS = 100, 250
MOST_NOTES, LONGEST_NOTE = 20, 600
MONEYNESS_RANGE = 1e-3, 1e3
VOL_RANGE = 1e-3, 2 * HIGHEST_VOL  # a short expiry's wings go far above any at-the-money vol
_NEAR_THE_MONEY = 1.5  # some moneyness is within this ratio of 1, unless it was typed in another unit
_USUAL_LIFE = 30 / DAYS_A_YEAR  # of the option whose vol is the asset's
_MOST_KEPT = 1024  # smiles


class VolSurface(Frozen):
    """Implied vols. Between and beyond them, the smile has no calendar or butterfly arbitrage."""

    expiries: Annotated[tuple[Day, ...], Field(min_length=1, max_length=MOST_EXPIRIES)]
    moneyness: Annotated[
        tuple[Number, ...], Field(min_length=1, max_length=MOST_MONEYNESS, description="Strike / forward")
    ]
    vols: Annotated[
        tuple[Annotated[tuple[Number, ...], Field(max_length=MOST_MONEYNESS)], ...],
        Field(max_length=MOST_EXPIRIES, description="A row for each expiry, with a vol for each moneyness"),
    ]
    repair: bool | None = if_any("Accepts vols that have arbitrage, and moves them as little as it can")
    notes: (
        Annotated[tuple[Annotated[str, Field(max_length=LONGEST_NOTE)], ...], Field(max_length=MOST_NOTES)]
        | None
    ) = if_any("What a fit to option chains assumed or left out. Answers repeat them as warnings")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_shape()
        self._check_units()
        vols = np.array(self.vols)
        expiries, vols = _in_order("expiries", self.expiries, vols)
        moneyness, columns = _in_order("moneyness", self.moneyness, vols.T)
        if (expiries, moneyness) != (self.expiries, self.moneyness):
            self.__dict__.update(expiries=expiries, moneyness=moneyness, vols=_rows(columns.T))
        return self

    def _check_shape(self) -> None:
        rows, columns = len(self.expiries), len(self.moneyness)
        if len(self.vols) != rows:
            turned = len(self.vols) == columns and all(len(row) == rows for row in self.vols)
            hint = ": it needs a row for each expiry, not for each moneyness" if turned else ""
            raise ValueError(f"vols has {len(self.vols)} rows for {rows} expiries{hint}")
        for expiry, row in zip(self.expiries, self.vols, strict=True):
            if len(row) != columns:
                raise ValueError(f"vols has {len(row)} entries for {expiry}, but moneyness has {columns}")

    def _check_units(self) -> None:
        low, high = min(self.moneyness), max(self.moneyness)
        is_near = low <= _NEAR_THE_MONEY and high >= 1 / _NEAR_THE_MONEY
        if not (is_near and MONEYNESS_RANGE[0] <= low and high <= MONEYNESS_RANGE[1]):
            raise ValueError(
                f"moneyness runs from {low:g} to {high:g}, but it is strike / forward, such as 0.9, 1 and "
                "1.1: not a strike, a percentage, a logarithm or a delta"
            )
        for expiry, row in zip(self.expiries, self.vols, strict=True):
            if min(row) < VOL_RANGE[0] or max(row) > VOL_RANGE[1] or min(row) > HIGHEST_VOL:
                vol = min(row) if min(row) < VOL_RANGE[0] else max(row)
                why = f"; it is a decimal, so {vol:g}% is {vol / 100:g}" if vol > 1 else ", which is too low"
                raise ValueError(
                    f"vols has {vol:g} at moneyness {self.moneyness[row.index(vol)]:g} and {expiry}{why}"
                )

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        copy.__dict__.pop("_smiles", None)
        copy.__dict__.pop("_shock", None)
        return copy

    def check_on(self, as_of: dt.date, spot: float) -> None:
        """Raises `InputError` if no expiry is left, or for arbitrage that may not be repaired."""
        grid = self._grid(as_of)
        if not self.repair and (found := grid.worst_arbitrage(as_of)):
            raise InputError(
                f"at moneyness {found.moneyness:g} (a strike of about {found.moneyness * spot:.5g}) "
                f"and expiry {found.expiry}, the surface has {found.reason}. "
                'Correct it, or add "repair": true to the surface'
            )

    def usual_vol(self, as_of: dt.date) -> float:
        """At the money, with 30 days left."""
        grid = self._grid(as_of)
        variances = _at_the_money(grid.moneyness, grid.vols) ** 2 * grid.lives
        life = np.clip(_USUAL_LIFE, grid.lives[0], grid.lives[-1])
        return float(np.sqrt(np.interp(life, grid.lives, variances) / life))

    def smile(self, as_of: dt.date) -> Smile:
        """As seen from that close, which leaves out the expiries up to it."""
        if (smile := self._smiles.get(as_of)) is None and self._shock:
            origin, ratio, power = self._shock
            smile = self._smiles[as_of] = origin.smile(as_of).scaled(ratio).steeper(power)
        elif smile is None:
            grid = self._grid(as_of)
            smile, splines = _built(grid)
            notes = (*(self.notes or ()), *grid.notes(splines, as_of))
            smile = self._smiles[as_of] = replace(smile, notes=notes)
        return smile

    def scaled(self, ratio: float) -> "VolSurface":
        """Every vol times `ratio`."""
        return self if ratio == 1 else _shocked(self, ratio, 1.0)

    def steeper(self, power: float) -> "VolSurface":
        """Each vol becomes atm · (vol / atm)^power. A power of 0 leaves no smile."""
        return self if power == 1 else _shocked(self, 1.0, power)

    @cached_property
    def _shock(self) -> tuple["VolSurface", float, float] | None:
        """The surface that this is a shocked copy of, with the ratio and the power."""
        return None

    @cached_property
    def _smiles(self) -> dict[dt.date, Smile]:
        return {}

    def _grid(self, as_of: dt.date) -> Grid:
        first = bisect_right(self.expiries, as_of)
        if first == len(self.expiries):
            raise InputError(f"the surface's last expiry, {self.expiries[-1]}, is not after {as_of}")
        days = np.array([(expiry - as_of).days for expiry in self.expiries[first:]])
        return Grid.of(days, np.array(self.moneyness), np.array(self.vols[first:]))


@lru_cache(_MOST_KEPT)
def _built(grid: Grid) -> tuple[Smile, Splines]:
    splines = grid.splines()
    return Smile.of(grid.key, splines), splines


def _shocked(surface: VolSurface, ratio: float, power: float) -> VolSurface:
    """Its smile is the old one's, shocked as it stands: repairing the wings would move the rest too."""
    vols = np.array(surface.vols)
    level = _at_the_money(np.array(surface.moneyness), vols)[:, None]
    vols = np.clip(ratio * level * (vols / level) ** power, *VOL_RANGE)
    copy = surface.model_copy(update={"vols": _rows(vols), "repair": True})
    copy.__dict__["_shock"] = surface, ratio, power
    return copy


def _at_the_money(moneyness: Array, vols: Array) -> Array:
    """For each expiry, by its spline, but not far below the quotes on either side."""
    above = int(np.searchsorted(moneyness, 1))
    if above in (0, len(moneyness)) or moneyness[above] == 1:
        return vols[:, min(above, len(moneyness) - 1)]
    variances = Splines.through(np.ones(len(vols)), np.log(moneyness), vols**2).at_the_money()
    return np.asarray(np.sqrt(np.maximum(variances, vols[:, above - 1 : above + 1].min(axis=1) ** 2 / 4)))


def _in_order(name: str, labels: Sequence[Any], rows: Array) -> tuple[tuple[Any, ...], Array]:
    """Sorted by label, with each label once."""
    places: dict[Any, int] = {}
    for place, label in enumerate(labels):
        if (first := places.setdefault(label, place)) != place and (rows[first] != rows[place]).any():
            raise ValueError(f"{name} has {label} twice, with different vols")
    ordered = tuple(sorted(places))
    return ordered, rows[[places[label] for label in ordered]]


def _rows(vols: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, vols.tolist()))
