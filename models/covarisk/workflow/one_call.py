"""From two books and prices to CoVaR: what `covarisk run` and `covarisk.run` both do."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import PurePath
from typing import Any

from pydantic import Field, PrivateAttr

from covarisk.analytics.answers import CovarAnswer
from covarisk.analytics.covar import covar
from covarisk.analytics.warm_up import warm_up
from covarisk.books.book import Book
from covarisk.core.errors import InputError, StateError
from covarisk.engine.query import READS_HISTORY, Query
from covarisk.engine.scenario_choice import ScenarioSource, horizon_of
from covarisk.market.history import PriceHistory
from covarisk.market.market import Market
from covarisk.paper.naive import naive_covar, seed_of
from covarisk.readers.markets.scenarios import read_scenarios
from covarisk.readers.positions.at_market.marks import MarkCheck, beside_marks
from covarisk.readers.tables.source import File, option
from covarisk.scenarios.uploaded import ScenarioSet
from covarisk.surfaces.settings import THIS_CLOSE, TrainSettings
from covarisk.training.prepare import prepare
from covarisk.training.train import check_trainable, train
from covarisk.workflow.inputs import Inputs, Name, load_inputs
from covarisk.workflow.sources import MarketKeywords, Positions

METHODS = ("decoupled", "nested", "coupled")

# Given a stage's name, it yields a function that takes the fraction done.
Stage = Callable[[str], AbstractContextManager[Callable[[float], None] | None]]


class RunAnswer(CovarAnswer):
    """`books`, `source` and `market` serve further questions, with no more training."""

    main_table = "summary"

    notes: list[str] = Field(description="What was assumed about the inputs")
    marks: dict[str, list[MarkCheck]] = Field(description="By book: our values beside its marks")
    _books: dict[str, Book] = PrivateAttr(default_factory=dict)
    _source: ScenarioSource = PrivateAttr(None)

    @property
    def books(self) -> dict[str, Book]:
        """`portfolio` and `given`."""
        if not self._books:
            raise StateError("this answer has no books: only the decoupled method trains them")
        return dict(self._books)

    @property
    def source(self) -> ScenarioSource:
        return self._source

    @property
    def market(self) -> Market:
        return self.books["portfolio"].ledger.market


def run(
    portfolio: Positions,
    given: Positions,
    prices: File | Iterable[File] | PriceHistory | None = None,
    query: Query | None = None,
    *,
    settings: TrainSettings | None = None,
    scenarios: File | ScenarioSet | None = None,
    method: str = "decoupled",
    marks: bool = True,
    **market: Any,
) -> RunAnswer:
    """Reads both books, estimates a market from `prices`, trains, and answers, as `covarisk run` does.

    Each input may be a DataFrame, a file, or what its reader gives. With `marks`, an option that has a price
    takes the vol that it implies. `scenarios` are returns over the horizon, for `scenario_model=uploaded`.

    The other keywords are the command's flags for the market and for reading files, such as `market`,
    `as_of`, `rate`, `base`, `curves`, `fx`, `implied_vols`, `chains` and `skip_unknown`.
    """
    if method not in METHODS:
        raise InputError(f"method: choose decoupled, nested or coupled, not {method!r}")
    if isinstance(prices, Market):
        prices, market = None, {"market": prices} | market
    if misplaced := [name for name in market if name in Query.model_fields]:
        raise InputError(f"{misplaced[0]} goes in the query, as in query=Query({misplaced[0]}=...)")
    source, options = MarketKeywords.parse(market | {"prices": prices})
    query, settings = query or Query(), settings or TrainSettings()
    seed = seed_of(query, settings)
    usual = {"cover": THIS_CLOSE, "seed": seed, "horizon_days": query.horizon_days or settings.horizon_days}
    if isinstance(scenarios, ScenarioSet) and not query.horizon_days:
        usual["horizon_days"] = scenarios.horizon_days
    stated = settings.model_dump(exclude_unset=True, exclude_none=True)
    settings = TrainSettings.parse(usual | stated)
    if scenarios is not None and query.scenario_model not in ("auto", "uploaded"):
        raise InputError(f"scenarios do not go with scenario_model {query.scenario_model}")
    model = query.scenario_model if scenarios is None else "uploaded"
    query = Query.parse(query.model_dump() | {"seed": seed, "scenario_model": model})
    inputs = load_inputs({"portfolio": portfolio, "given": given}, source, options, marks=marks)
    if scenarios is not None and not isinstance(scenarios, ScenarioSet):
        days = horizon_of(query, inputs.market, settings.horizon_days).calendar_days
        scenarios = read_scenarios(scenarios, days, options)
    return answer_from(inputs, ("portfolio", "given"), settings, query, method, scenarios)


def answer_from(
    inputs: Inputs[Name],
    pair: tuple[Name, Name],
    settings: TrainSettings,
    query: Query,
    method: str,
    scenarios: ScenarioSet | None = None,
    stage: Stage = lambda _: nullcontext(),
) -> RunAnswer:
    """`pair` names the portfolio and the given book, which may be the same."""
    market, closes, model = inputs.market, inputs.closes, query.scenario_model
    source = (
        inputs.source if model in READS_HISTORY and (model != "auto" or market.calibration) else scenarios
    )
    if source is None and model in READS_HISTORY and model != "auto":
        raise InputError(f"scenario_model {model} needs price histories: give {option('prices')}")
    if query.trading_days:
        settings = settings.model_copy(update={"horizon_days": horizon_of(query, market, 0).calendar_days})
    portfolios = {name: position_file.portfolio for name, position_file in inputs.books.items()}
    for name, positions in portfolios.items():
        try:
            check_trainable(market, positions, settings, closes)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    books = {}
    if method == "decoupled":
        for name, positions in portfolios.items():
            with stage(f"Training {PurePath(str(name)).name}") as progress:
                books[name] = prepare(
                    train(market, positions, settings, closes=closes, progress=progress), closes=closes
                )
        with stage("Estimating") as progress:
            warm_up()  # compiling must not eat the budget
            found = covar(books[pair[0]], books[pair[1]], query, source=source, progress=progress)
    else:
        with stage("Simulating") as progress:
            both = portfolios[pair[0]], portfolios[pair[1]]
            found = naive_covar(method, market, *both, settings, query, closes=closes, progress=progress)
    marks = {str(name): beside_marks(book, market) for name, book in inputs.books.items() if book.marks}
    answer = RunAnswer(**dict(found), notes=inputs.notes, marks=marks)
    answer._books = {"portfolio": books[pair[0]], "given": books[pair[1]]} if books else {}
    answer._source = source
    return answer
