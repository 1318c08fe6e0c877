"""Flags of the commands that read users' files."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

if TYPE_CHECKING:
    from covarisk.readers.tables.source import ReadOptions

_TAKE_SEVERAL = (
    "--market",
    "--prices",
    "--implied-vols",
    "--curves",
    "--fx",
    "--dividends",
    "--splits",
    "--chains",
)


def _market(help_text: str, *names: str) -> Any:
    return Option(*names, help=help_text, rich_help_panel="Market")


def _reading(help_text: str, *names: str) -> Any:
    return Option(*names, help=help_text, rich_help_panel="Reading files")


_MARKET_FILES = "JSON, or tables of underlyings and of correlations."

MarketFiles = Annotated[list[Path], Argument(help=_MARKET_FILES)]
PriceFiles = Annotated[list[Path], Argument(help="Price histories, or folders of them.")]
ChainPaths = Annotated[list[Path], Argument(help="Option chains as downloaded, or folders of them.")]
RateHistories = Annotated[list[Path], Argument(help="Histories as downloaded, or folders of them.")]
ImpliedVols = Annotated[list[Path] | None, _market("Histories of implied vols, laid out like prices.")]
AsOf = Annotated[str | None, _market("The market's date; by default the last one in the files.")]
Rate = Annotated[float | None, _market("The interest rate, as a decimal; 0.04 if it is estimated.")]
Decay = Annotated[float | None, _market("Of the volatilities' weights, for each close; default 0.97.")]
Repair = Annotated[bool, _market("Use the nearest valid correlation and surfaces.", "--repair")]
Base = Annotated[str | None, _market("The currency of values and losses, such as USD.")]
EachQuote = Annotated[bool, Option("--quotes", help="Give each quote's vols, as CSV or in the JSON.")]
Marks = Annotated[bool, _reading("Give each marked option the vol that its mark implies.")]


@dataclass(frozen=True)
class CurveReading:
    yield_unit: Annotated[str | None, _reading("percent or decimal, if the yields leave it open.")] = None
    yield_type: Annotated[str | None, _reading("par or zero, if the headings leave it open.")] = None


@dataclass(frozen=True)
class FxReading:
    fx_per: Annotated[str | None, _reading("A column such as JPY holds yen for one unit of this.")] = None
    fx_in: Annotated[str | None, _reading("A column such as JPY holds a yen's price in this.")] = None


@dataclass(frozen=True)
class RateFiles(FxReading, CurveReading):
    curves: Annotated[list[Path] | None, _market("Histories of yields and credit spreads.")] = None
    fx: Annotated[list[Path] | None, _market("Histories of exchange rates.")] = None
    base: Base = None


@dataclass(frozen=True)
class ChainFitting:
    exercise: Annotated[str | None, _reading("american or european, if a chain leaves it open.")] = None
    implied_rates: Annotated[
        bool, _market("Replace the market's flat rate by the chains' rates.", "--implied-rates")
    ] = False
    heston: Annotated[bool, _market("Replace each surface by Heston's fit to it.", "--heston")] = False


@dataclass(frozen=True)
class ChainFiles(ChainFitting):
    chains: Annotated[list[Path] | None, _market("Option chains: they give surfaces and forwards.")] = None


@dataclass(frozen=True)
class ActionFiles:
    dividends: Annotated[list[Path] | None, _market("Cash dividends by ex-date, past or to come.")] = None
    splits: Annotated[list[Path] | None, _market("Splits by date, to take out of the returns.")] = None
    rename: Annotated[list[str] | None, _market("A symbol's change, as FB=META; may be repeated.")] = None
    proxy: Annotated[
        list[str] | None, _market("What a new name moves like, as ARM=NVDA; may be repeated.")
    ] = None
    event: Annotated[list[str] | None, _market("A day's move, as AAPL=2027-01-28:0.05; may be repeated.")] = (
        None
    )

    def named(self) -> dict[str, Any]:
        """The terms of a calibration that flags name."""
        events: dict[str, dict[str, str]] = {}
        for symbol, event in _pairs(
            self.event, "--event takes a symbol, a date and a move, as AAPL=2027-01-28:0.05"
        ):
            day, _, size = event.partition(":")
            events.setdefault(symbol, {})[day] = size
        renames = dict(_pairs(self.rename, "--rename takes the old symbol and the new, as FB=META"))
        proxies = dict(_pairs(self.proxy, "--proxy takes a symbol and its proxy, as ARM=NVDA"))
        return {"renames": renames or None, "proxies": proxies or None, "events": events or None}


def _pairs(flags: list[str] | None, usage: str) -> list[tuple[str, str]]:
    from covarisk import InputError

    pairs = [flag.rpartition("=")[::2] for flag in flags or ()]
    if not all(symbol for symbol, _ in pairs):
        raise InputError(usage)
    return pairs


@dataclass(frozen=True)
class Listings:
    """What price histories may not say of their symbols."""

    quoted_in: Annotated[list[str] | None, _market("A symbol's currency, as SAP=EUR; may be repeated.")] = (
        None
    )
    future: Annotated[list[str] | None, _market("A symbol that is a futures price; may be repeated.")] = None

    def terms(self) -> dict[str, Any]:
        pairs = _pairs(self.quoted_in, "--quoted-in takes a symbol and its currency, as SAP=EUR")
        return {
            "currencies": dict(pairs) or None,
            "futures": self.future or None,
        }


@dataclass(frozen=True)
class MarketSource(ChainFiles, ActionFiles, RateFiles):
    """A market that is stated, or estimated from histories."""

    market: Annotated[list[Path] | None, _market(_MARKET_FILES)] = None
    prices: Annotated[
        list[Path] | None,
        _market("Price histories: they give fixings, and the market if there is no --market."),
    ] = None
    implied_vols: ImpliedVols = None
    as_of: AsOf = None
    rate: Rate = None
    decay: Decay = None
    repair: Repair = False

    def spelled(self, keyword: str, flag: str | None = None) -> str:
        return f"--{flag or keyword}"


@dataclass(frozen=True)
class Reading:
    date_order: Annotated[str | None, _reading("dmy, mdy or ymd, if the dates leave it open.")] = None
    decimal: Annotated[str | None, _reading("point or comma, if the numbers leave it open.")] = None
    sheet: Annotated[str | None, _reading("The sheet of a workbook.")] = None
    skip_unknown: Annotated[
        bool, _reading("Go on without rows that are not understood.", "--skip-unknown")
    ] = False

    def options(self) -> "ReadOptions":
        from covarisk.readers.tables.source import ReadOptions

        return ReadOptions.parse(vars(self))


@dataclass(frozen=True)
class PositionReading(Reading):
    currency: Annotated[str | None, _reading("Read the positions in this currency, and skip the others.")] = (
        None
    )


@dataclass(frozen=True)
class PriceReading(Reading):
    symbol: Annotated[str | None, _reading("The symbol of a price file that names none.")] = None


@dataclass(frozen=True)
class PositionAndPriceReading(PositionReading, PriceReading):
    pass


class SeveralFiles(TyperCommand):
    """Lets `--prices a.csv b.csv` stand for `--prices a.csv --prices b.csv`, as a shell's `*.csv` needs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        repeated: list[str] = []
        flag = None
        for place, word in enumerate(args):
            if word == "--":
                return super().parse_args(ctx, repeated + args[place:])
            if word.startswith("-"):
                flag = name if (name := word.partition("=")[0]) in _TAKE_SEVERAL else None
            elif flag and repeated[-1] != flag:
                repeated.append(flag)
            repeated.append(word)
        return super().parse_args(ctx, repeated)
