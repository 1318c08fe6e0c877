"""Where a market may come from. The commands' groups of flags fit these protocols, and so do keywords."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self, TypeAlias

from covarisk.core.errors import InputError, listed
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.readers.positions.position_file import PositionFile
from covarisk.readers.tables.frames import is_frame
from covarisk.readers.tables.source import File, ReadOptions, as_saved, unfolded

Positions: TypeAlias = File | Portfolio | PositionFile
Histories: TypeAlias = Sequence[File] | PriceHistory

_FILES = ("market", "prices", "implied_vols", "curves", "fx", "dividends", "splits", "chains")


class RateSource(Protocol):
    @property
    def curves(self) -> Histories | None: ...
    @property
    def fx(self) -> Histories | None: ...
    @property
    def base(self) -> str | None: ...


class ChainSource(Protocol):
    @property
    def chains(self) -> Sequence[File] | None: ...
    @property
    def exercise(self) -> str | None: ...
    @property
    def implied_rates(self) -> bool: ...
    @property
    def heston(self) -> bool: ...


class MarketSource(RateSource, ChainSource, Protocol):
    """It also has the fields of `MarketFlags`."""

    @property
    def market(self) -> Sequence[File] | Market | None: ...
    @property
    def prices(self) -> Histories | None: ...
    @property
    def implied_vols(self) -> Histories | None: ...
    @property
    def dividends(self) -> Sequence[File] | None: ...
    @property
    def splits(self) -> Sequence[File] | None: ...
    @property
    def repair(self) -> bool: ...

    def named(self) -> dict[str, Any]:
        """A calibration's `renames`, `proxies` and `events`."""

    def spelled(self, keyword: str, flag: str | None = None) -> str:
        """How this user writes an input's name."""


@dataclass(frozen=True)
class MarketKeywords:
    """The flags of `covarisk run` that describe the market, as Python's keywords."""

    prices: Histories | None = None
    market: Sequence[File] | Market | None = None
    implied_vols: Histories | None = None
    as_of: dt.date | str | None = None
    rate: float | None = None
    decay: float | None = None
    repair: bool = False
    curves: Histories | None = None
    fx: Histories | None = None
    base: str | None = None
    yield_unit: str | None = None
    yield_type: str | None = None
    fx_per: str | None = None
    fx_in: str | None = None
    dividends: Sequence[File] | None = None
    splits: Sequence[File] | None = None
    renames: Mapping[str, str] | None = None
    proxies: Mapping[str, str] | None = None
    events: Mapping[str, Mapping[dt.date, float]] | None = None
    chains: Sequence[File] | None = None
    exercise: str | None = None
    implied_rates: bool = False
    heston: bool = False

    @classmethod
    def parse(cls, keywords: Mapping[str, Any], allowed: Sequence[str] = ()) -> tuple[Self, ReadOptions]:
        """With the options for reading, which may be among them. By default all are `allowed`."""
        known = allowed or [field.name for field in fields(cls)]
        if unknown := [name for name in keywords if name not in (*known, *ReadOptions.model_fields)]:
            raise InputError(
                f"unknown keyword {listed(unknown)}; the market takes {listed(known, len(known))}"
            )
        chosen = {name: keywords[name] for name in known if keywords.get(name) is not None}
        for name in chosen.keys() & _FILES:
            if not isinstance(chosen[name], Market | PriceHistory):
                chosen[name] = [
                    as_saved(file, name) if is_frame(file) else file for file in unfolded(chosen[name])
                ]
        reading = {name: keywords[name] for name in keywords.keys() & ReadOptions.model_fields}
        return cls(**chosen), ReadOptions.parse(reading)

    def named(self) -> dict[str, Any]:
        return {"renames": self.renames, "proxies": self.proxies, "events": self.events}

    def spelled(self, keyword: str, flag: str | None = None) -> str:
        return f"{keyword}="
