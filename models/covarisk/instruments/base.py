"""What every kind of position offers."""

import datetime as dt
import json
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

from pydantic import BeforeValidator, Field, field_validator

from covarisk.claims.base import Valuation
from covarisk.core.arrays import Values
from covarisk.core.dates import years
from covarisk.core.fields import (
    Currency,
    Day,
    Frozen,
    Label,
    Number,
    Positive,
    Symbol,
    Volatility,
    lower_case,
)
from covarisk.instruments.views import Bend, ContractView, Lookup, Past, Path, Plain, Watch
from covarisk.market.factors import Factor, price_of, skew_of, vol_of
from covarisk.market.market import Market

State: TypeAlias = dict[str, Values]
OptionSide = Annotated[Literal["call", "put"], BeforeValidator(lower_case)]

_HOLDING_FIELDS = {"id", "quantity", "multiplier", "booked"}
_KEY_ENCODER = json.JSONEncoder(sort_keys=True, check_circular=False)


class Position(Frozen):
    """A signed quantity of one contract. Every method speaks of a single unit."""

    # Fields that change as the contract lives, and leave its surfaces as they are.
    living_fields: ClassVar[frozenset[str]] = frozenset()
    # What the rest of the library may ask of it.
    has_claims: ClassVar[bool] = False  # its value has legs, which need sheets and feel volatility
    has_multi_name_claims: ClassVar[bool] = False
    follows_local_vol: ClassVar[bool] = False  # on a surface; else it takes the implied vol of its strike
    is_vanilla: ClassVar[bool] = False  # one implied vol says all about its price, and a price gives one vol
    has_cash_flows: ClassVar[bool] = False  # it is a `FlowPosition`
    takes_own_vol: ClassVar[bool] = False
    has_past: ClassVar[bool] = False  # the closes since it was booked change its value, as by a hit

    type: str
    quantity: Number
    id: Label | None = None
    multiplier: Positive = 1.0
    booked: Day | None = Field(
        None, description="The close at which these terms held; hits and splits after it are rolled in"
    )
    currency: Currency | None = Field(
        None, description="Of its terms. It must be its underlying's; with none, the base if left out"
    )

    @field_validator("id", mode="before")
    @classmethod
    def _numbered(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value

    @property
    def units(self) -> float:
        return self.quantity * self.multiplier

    @property
    @abstractmethod
    def symbols(self) -> tuple[str, ...]: ...

    @property
    def own_vol(self) -> float | None:
        return None

    @property
    def quoted_strike(self) -> float | None:
        """Where a surface gives its one implied vol, or None for the money."""
        return None

    @property
    def has_price_terms(self) -> bool:
        """Whether a split changes its contract, as it does a strike."""
        return self.has_claims

    @property
    def last_day(self) -> dt.date:
        return dt.date.max

    @property
    def stated_currency(self) -> str | None:
        """The one that it says its value is in."""
        return self.currency

    def factors(self, market: Market, currency: str) -> list[Factor]:
        """The risk factors that its value in `currency` depends on. Raises if the market lacks one."""
        factors = [*map(price_of, self.symbols)]
        if self.has_claims:
            life = years(market.as_of, self.last_day)
            for symbol in self.symbols:
                factors += [vol_of(symbol), *market.payout_factors(symbol, life)]
                factors += [skew_of(symbol)] if market.asset(symbol).surface else []
            factors += market.rate_factors(currency, life)
        return factors

    def contract_key(self) -> str:
        """Equal for positions in the same contract, whatever their size and state."""
        left_out = _HOLDING_FIELDS | self.living_fields | (set() if self.has_cash_flows else {"currency"})
        terms = self.model_dump(mode="json", exclude=left_out, exclude_defaults=True)
        return _KEY_ENCODER.encode(terms | {"type": self.type})

    def summary(self) -> str:
        """A few words for messages."""
        return f"{self.type} on {'/'.join(self.symbols)}"

    def label(self, place: int) -> str:
        """Its name in messages, at this place in a portfolio."""
        return f"{self.id or f'positions[{place}]'} ({self.summary()})"

    def unit_notional(self, spots: Sequence[float]) -> float:
        """The scale of its value in money, against which rounding is judged."""
        return spots[0]

    def opening(self, past: Past) -> State:
        """The state at today's close."""
        return {}

    def marked(self, state: State, at: ContractView) -> State:
        """The opening state, with what today's market sets: a future's settlement, or a bond's spread."""
        return state

    def assumptions(self, past: Past, at: ContractView) -> list[str]:
        """What its value rests on that the terms do not say. Each is a sentence with no full stop."""
        return []

    def watch(self, start: dt.date, end: dt.date) -> Watch:
        """What `advance` needs of a path over (start, end]."""
        return Watch((self.last_day,) if start < self.last_day <= end else ())

    def lookup(self, start: dt.date, end: dt.date) -> Lookup | None:
        """The tabular form over (start, end], or None to be valued scenario by scenario."""
        return None

    def watch_in(self, today: ContractView, end: dt.date) -> Watch:
        """`watch`, for a contract whose needs depend on today's market."""
        return self.watch(today.date, end)

    def lookup_in(self, today: ContractView, end: dt.date) -> Lookup | None:
        """`lookup`, likewise."""
        return self.lookup(today.date, end)

    def bends(self, state: State, today: dt.date) -> tuple[Bend, ...]:
        """Where its value has corners, such as a strike. A jump belongs in the lookup's trigger."""
        return ()

    def has_closed_form(self, at: ContractView) -> bool:
        """Whether all its claims have formulas that are about as quick to read as a sheet."""
        return False

    def is_scripted(self, at: ContractView) -> bool:
        """Whether its one claim is a script, whose x has its state too."""
        return False

    def plain(self, at: ContractView) -> Plain | None:
        """Its terms, if it can be valued with the other plain options on its underlying."""
        return None

    @abstractmethod
    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        """The state at the path's end, and the cash paid on the way. A path of no days is a sudden move."""

    @abstractmethod
    def valuation(self, state: State, at: ContractView) -> Valuation:
        """What is still to be paid after `at.date`."""

    def due_today(self, state: State, past: Past) -> float:
        """Cash that falls due at today's close."""
        return 0.0

    def delivered(self, due: float, currency: str) -> dict[str, float]:
        """What it leaves on its last day, by currency, if that is worth `due` in its own `currency`."""
        return {currency: due}


class Option(Position):
    """A contract that is settled in cash at expiry."""

    has_claims = True

    option: OptionSide
    expiry: Day

    @property
    def sign(self) -> float:
        return 1.0 if self.option == "call" else -1.0

    @property
    def quoted_strike(self) -> float | None:
        return vars(self).get("strike")

    @property
    def last_day(self) -> dt.date:
        return self.expiry

    def summary(self) -> str:
        struck = f" {self.quoted_strike:g}" if self.quoted_strike else ""
        return f"{'/'.join(self.symbols)} {self.expiry}{struck} {self.type} {self.option}"

    def observe(self, state: State, path: Path) -> tuple[State, Values]:
        """The state after the path, or at expiry if that comes first, and any cash before the payoff."""
        return state, 0.0

    @abstractmethod
    def payoff(self, state: State, prices: list[Values]) -> Values:
        """The cash at expiry, from each symbol's price then."""

    @abstractmethod
    def unexpired(self, state: State, at: ContractView) -> Valuation:
        """The valuation before expiry."""

    def advance(self, state: State, path: Path) -> tuple[State, Values]:
        if self.expiry <= path.start:
            return state, 0.0
        state, cash = self.observe(state, path)
        if self.expiry <= path.end:
            prices = [path.price(self.expiry, name) for name in range(len(self.symbols))]
            cash = cash + self.payoff(state, prices)
        return state, cash

    def valuation(self, state: State, at: ContractView) -> Valuation:
        return self.unexpired(state, at) if at.date < self.expiry else Valuation()

    def due_today(self, state: State, past: Past) -> float:
        if self.expiry != past.today:
            return 0.0
        return float(self.payoff(state, [past.close(past.today, name) for name in range(len(self.symbols))]))


class SingleNameOption(Option):
    living_fields = frozenset({"vol"})
    takes_own_vol = True

    underlying: Symbol
    vol: Volatility | None = Field(None, description="Its own implied volatility (the skew)")

    @property
    def symbols(self) -> tuple[str, ...]:
        return (self.underlying,)

    @property
    def own_vol(self) -> float | None:
        return self.vol

    def lookup(self, start: dt.date, end: dt.date) -> Lookup | None:
        return Lookup(((min(self.expiry, end), 1.0),))
