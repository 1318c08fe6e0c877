"""The usual book: contracts on their sheets or formulas, summed as ladders, tables and direct valuations."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from covarisk.books.book import Book
from covarisk.books.direct import DirectTerm
from covarisk.books.ladder import ladders_of
from covarisk.books.packed_tables import PackedTables
from covarisk.books.rate_slopes import is_straight_in_rates, rate_shares
from covarisk.books.strip import strips_of
from covarisk.books.tables import TableBuilder
from covarisk.books.terms import Converted, Sum, Term, TimesMove
from covarisk.core.arrays import Array
from covarisk.core.dates import after
from covarisk.market.factors import Factor, fx_of
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Ledger
from covarisk.scenarios.block import Scenarios
from covarisk.scenarios.index import ScenarioIndex
from covarisk.surfaces.fitted import FittedHolding, Misfit

_TableKey = tuple[str, Factor | None]  # a currency, and the rate that its tables are the slope in


class SheetBook(Book):
    def __init__(
        self,
        ledger: Ledger,
        horizon_days: int,
        holdings: Sequence[FittedHolding],
        keep_time: Callable[[], None] = lambda: None,
    ) -> None:
        """`keep_time` is called between contracts, and may raise."""
        market, self._holdings = ledger.market, holdings
        end = after(market.as_of, horizon_days)
        flows, plain = list[Holding](), list[Holding]()
        self._alone: list[FittedHolding] = []  # neither in a ladder nor in a strip
        self._direct: list[FittedHolding] = []  # those of them that no table can hold
        self._tabulated_values: dict[str, float] = defaultdict(float)  # today, by currency
        builders: dict[_TableKey, TableBuilder] = {}

        def builder(currency: str, rate: Factor | None) -> TableBuilder:
            if (currency, rate) not in builders:
                builders[currency, rate] = TableBuilder(end, keep_time, rate)
            return builders[currency, rate]

        value, by_rate = 0.0, defaultdict[Factor, list[Holding]](list)
        for fitted in holdings:
            keep_time()
            if not (holding := fitted.holding).units:
                continue
            is_on_prices = holding.position.symbols and not holding.position.has_cash_flows
            rates = rate_shares(holding, end) if is_on_prices else {}
            is_straight = is_straight_in_rates(holding, end, rates)
            if is_straight and holding.plain and not fitted.is_learnt:
                plain.append(holding)
                for rate in rates:
                    by_rate[rate].append(holding)
                continue
            value += (its_value := holding.units * float(fitted.value_today[0, 0]))
            if holding.position.has_cash_flows:
                flows.append(holding)
                continue
            self._alone.append(fitted)
            if is_straight and holding.position.lookup_in(holding.at_close, end):
                self._tabulated_values[holding.currency] += its_value
                for tenor in None, *rates:
                    builder(holding.currency, tenor).add(fitted)
            else:
                self._direct.append(fitted)

        self._ladders, self._strips = ladders_of(flows, market, end), list(strips_of(plain, end))
        for strip in self._strips:
            value += strip.value
            self._tabulated_values[strip.currency] += strip.value
            builder(strip.currency, None).add_strip(strip)
        for rate, moved in by_rate.items():
            for strip in strips_of(moved, end):
                builder(strip.currency, rate).add_strip(strip)
        self._tables = {key: PackedTables(builder.finished()) for key, builder in builders.items()}
        value = ledger.due + (value + self._step_bias())
        super().__init__(ledger, horizon_days, value, self._total_misfit(), ledger.needs(horizon_days))

    def take_misfits(self, misfits: Mapping[str, Misfit]) -> None:
        """What validation has found, by contract."""
        before = self._step_bias()
        for fitted in self.learnt:
            fitted.misfit = misfits.get(fitted.holding.key, fitted.misfit)
        self.value, self.misfit = self.value + (self._step_bias() - before), self._total_misfit()

    def _step_bias(self) -> float:
        return sum(fitted.holding.units * fitted.misfit.step_bias for fitted in self.learnt)

    def _total_misfit(self) -> float:
        misfits = np.array(
            [np.multiply(fitted.with_held_out_error(), fitted.holding.units) for fitted in self.learnt]
        )
        biases, scatters, of_steps = misfits.reshape(-1, 3).T  # biases add up, and scatters are independent
        return float(np.sqrt(biases.sum() ** 2 + scatters @ scatters + of_steps.sum() ** 2))

    @property
    def learnt(self) -> list[FittedHolding]:
        return [fitted for fitted in self._holdings if fitted.is_learnt]

    def exact_losses(self, scenarios: Scenarios) -> Array:
        """[n]: the loss of all that is not `learnt`, with no table or ladder between."""
        in_strips = {id(holding) for strip in self._strips for holding in strip.holdings}
        others = [
            fitted for fitted in self._holdings if not (fitted.is_learnt or id(fitted.holding) in in_strips)
        ]
        return Sum([*self._strip_terms(), DirectTerm(others)]).losses(
            scenarios, np.zeros(len(scenarios), bool)
        )

    def table_errors(self, scenarios: Scenarios) -> Array:
        tables = [packed.on(scenarios.index) for (_, rate), packed in self._tables.items() if not rate]
        return sum((table.errors(scenarios) for table in tables), np.zeros(len(scenarios)))

    @property
    def fitted(self) -> Sequence[FittedHolding]:
        return self._holdings

    @property
    def nbytes(self) -> int:
        return sum(tables.values.nbytes for tables in self._tables.values()) + super().nbytes

    def terms(self, index: ScenarioIndex, tables: bool = True) -> Sequence[Term]:
        terms = [self._in_base(ladder, currency, ladder.value) for currency, ladder in self._ladders.items()]
        for (currency, rate), packed in self._tables.items() if tables else ():
            if rate:
                slope = TimesMove(packed.on(index), rate, self.ledger.market.level(rate))
                terms.append(self._in_base(slope, currency, 0.0))
            else:
                terms.append(self._in_base(packed.on(index), currency, self._tabulated_values[currency]))
        if not tables:
            terms += self._strip_terms()
        direct = self._direct if tables else self._alone
        return [*terms, DirectTerm(direct)] if direct else terms

    def _strip_terms(self) -> list[Term]:
        return [self._in_base(strip, strip.currency, strip.value) for strip in self._strips]

    def _in_base(self, term: Term, currency: str, value: float) -> Term:
        return term if currency == self.ledger.market.base else Converted(term, fx_of(currency), value)
