"""Price files as vendors write them. The right closes are known, as the files are made from them."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest

from covarisk import InputError, calibrate, price, read_prices
from covarisk.forecast.calibration import CalibrationTerms, calibration
from covarisk.readers.tables.source import Source
from tests.readers.files import text_file
from tests.readers.vendors import (
    DATES,
    DAYS,
    EXPORTS,
    SPLIT_AT,
    as_file,
    as_quoted,
    contract,
    export,
    is_warned,
    market_of,
    vendor,
    walk,
)


@pytest.mark.parametrize("ratio", [4.0, 1.05, 0.1, 1.0])
@pytest.mark.parametrize("headings", EXPORTS.values(), ids=EXPORTS)
def test_quoted_closes_are_restored_from_the_files_dividends_and_splits(headings, ratio):
    frame = vendor(ratio)
    history = read_prices(export(frame, **headings))
    assert history.plain[:, 0].tolist() == frame.quoted.tolist()
    assert history.log_returns()[:, 0] == pytest.approx(np.diff(np.log(frame.adjusted)), abs=1e-3)
    lookback = contract("lookback", option="put")
    answer = price(market_of(frame), lookback, closes=history.closes())
    assert answer.value == pytest.approx(price(market_of(frame), lookback, closes=as_quoted(frame)).value)
    assert not is_warned(answer) or (
        ratio == 1 and "Adj_Close" not in headings and "quoted" in headings.values()
    )


@pytest.mark.parametrize("written", ["4:1", "4/1", "4-for-1", "4 for 1", "0.25"])
def test_spellings_of_a_split(written):
    frame = vendor().assign(splits=lambda frame: np.where(frame.splits, written, ""))
    assert read_prices(export(frame, Close="quoted", Split="splits")).splits == {"ACME": {DATES[SPLIT_AT]: 4}}


def test_each_ticker_of_a_download_has_its_own_dividends():
    frames = {"ACME": vendor(), "BETA": vendor(1.0)}
    table = pd.DataFrame(
        {
            (name.replace("_", " "), symbol): frame[column]
            for name, column in EXPORTS["yfinance"].items()
            for symbol, frame in frames.items()
        }
    ).rename_axis(columns=["Price", "Ticker"], index="Date")
    history = read_prices(text_file(table.to_csv()))
    assert history.plain.T.tolist() == [frame.quoted.tolist() for frame in frames.values()]


def test_a_column_of_yearly_dividends_is_not_paid_every_day():
    frame = vendor(1.0).assign(dividends=2.5)
    history = read_prices(export(frame, Close="adjusted", Dividend="dividends"))
    assert history.plain[:, 0] == pytest.approx(frame.adjusted, abs=1e-4)
    assert "on most dates" in history.warnings[0]


def test_a_barrier_that_only_adjusted_closes_hit():
    frame = vendor(1.0, seed=3)
    level = (frame.quoted.min() + frame.adjusted.min()) / 2
    barrier, market = (
        contract("barrier", strike=100, barrier=level, barrier_type="down-and-out"),
        market_of(frame),
    )

    def valued(frame, **headings):
        return price(market, barrier, closes=read_prices(export(frame, **headings)).closes())

    right = price(market, barrier, closes=as_quoted(frame)).value
    for answer in valued(frame, **EXPORTS["yfinance"]), valued(frame, Close="split", Adj_Close="adjusted"):
        assert (answer.value, answer.warnings) == (pytest.approx(right), []) and right > 100
    assert is_warned(valued(frame, Close="adjusted"))
    rounded = valued(frame.round(2), **EXPORTS["yfinance"])
    assert rounded.value == pytest.approx(right)
    adjusted_for_later_dividends = frame.assign(adjusted=frame.adjusted * 0.9931)
    assert is_warned(valued(adjusted_for_later_dividends, **EXPORTS["yfinance"]))


def test_only_what_rests_on_a_lone_close_is_warned_of():
    frame = vendor(1.0)
    closes, top = read_prices(export(frame, Close="adjusted")).closes(), frame.adjusted.max()
    up = {"strike": 100, "barrier_type": "up-and-out"}
    asian = {"strike": 100, "average": "geometric", "fixings": [DATES[5], "2027-06-18"]}
    for book, expected in [
        (contract("barrier", barrier=top * 1.01, **up), True),  # the quotes may have hit it
        (contract("barrier", barrier=top * 1.5, **up), False),
        (contract("barrier", barrier=top * 1.01, knocked=True, **up), False),
        (contract("lookback"), True),
        (contract("lookback", extreme=50), False),
        (contract("lookback", booked=None), False),
        (contract("asian", **asian), True),
        (contract("asian", past_fixings={DATES[5]: 99}, **asian), False),
        (contract("european", strike=100), False),
    ]:
        assert is_warned(price(market_of(frame), book, closes=closes)) == expected, book


@pytest.mark.parametrize("ratio", [4.0, 1.5, 0.1])
@pytest.mark.parametrize("kind", ["quoted", "split", "old quotes, then adjusted", "listed"])
def test_a_split_that_todays_market_declares_is_applied_once(kind, ratio):
    frame = vendor(ratio).assign(
        mixed=lambda frame: np.where(np.arange(len(DAYS)) < 40, frame.quoted, frame.split)
    )
    headings = EXPORTS["yfinance"] if kind == "listed" else {"Close": kind if kind in frame else "mixed"}
    closes = read_prices(export(frame, **headings)).until(DATES[SPLIT_AT]).closes()
    market, book = market_of(frame, SPLIT_AT, splits={"ACME": ratio}), contract("lookback")
    lowest = min(frame.quoted.iloc[:SPLIT_AT].min(), frame.quoted.iloc[SPLIT_AT] * ratio)
    restated = contract("lookback", extreme=lowest / ratio, quantity=100 * ratio, booked=None)
    assert price(market, book, closes=closes).value == pytest.approx(price(market, restated).value, rel=1e-5)


def test_a_split_that_a_file_lists_and_a_later_market_declares_is_one_split():
    frame = vendor()
    closes = read_prices(export(frame, **EXPORTS["yfinance"])).until(DATES[SPLIT_AT + 3]).closes()
    late, book = market_of(frame, SPLIT_AT + 3, splits={"ACME": 4}), contract("lookback")
    right = price(market_of(frame, SPLIT_AT + 3), book, closes=as_quoted(frame)).value
    assert price(late, book, closes=closes).value == pytest.approx(right)


ZONES = {"FRA": "Europe/Berlin", "LON": "Europe/London", "NYC": "America/New_York", "SYD": "Australia/Sydney"}


def midnights_in(zone, zones=ZONES):
    rows = [
        pd.DataFrame({"Symbol": symbol, "Close": walk(seed)}, DAYS.tz_localize(own).tz_convert(zone))
        for seed, (symbol, own) in enumerate(zones.items())
    ]
    return pd.concat(rows).rename_axis("Date")


def workbook_of(frame):
    frame.tz_localize(None).to_excel(stream := io.BytesIO())
    return Source("prices.xlsx", stream.getvalue())


@pytest.mark.parametrize(
    "file",
    [
        lambda: as_file(midnights_in("UTC")),
        lambda: as_file(midnights_in("UTC").pivot(columns="Symbol", values="Close")),
        lambda: as_file(midnights_in("UTC"), date_format="%Y-%m-%dT%H:%M:%S.000Z"),
        lambda: as_file(midnights_in("America/New_York")),
        lambda: as_file(midnights_in("UTC").rename(index=lambda time: int(time.timestamp() * 1000))),
        lambda: as_file(midnights_in("UTC").tz_localize(None)),
        lambda: workbook_of(midnights_in("UTC")),
    ],
    ids=["long", "wide", "Z", "New York", "Unix", "no zone", "workbook"],
)
def test_each_symbols_midnights_in_another_zone_keep_their_dates(file):
    history = read_prices(file())
    assert history.dates == tuple(DATES)
    assert history.plain.T.tolist() == [walk(seed).tolist() for seed in range(len(ZONES))]


def test_times_of_closing_stay_and_too_few_midnights_get_a_note():
    def read(symbol, *times):
        return read_prices(text_file(f"Date,{symbol}\n" + "".join(f"2027-01-{time},10\n" for time in times)))

    sunday = dt.date(2027, 1, 10)
    assert read("TEVA.TA", "10 15:30:00Z", "11 15:30:00Z").dates[0] == sunday
    assert read("ACME", "10 17:30:00+02:00", "11 17:30:00+02:00").dates[0] == sunday
    assert read("COIN", "08 23:00:00Z", "09 23:00:00Z", "10 23:00:00Z").dates[-1] == sunday
    assert "a day early" in read("FRA", "11 23:00:00Z").warnings[0]
    assert not read("NYC", "11 05:00:00Z").warnings


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_jump_that_no_volatility_fits_is_named(factor):
    closes = walk(2) * np.where(np.arange(len(DAYS)) < len(DAYS) - 3, 1, factor)
    closes[-8] = np.nan
    history = read_prices(as_file(pd.DataFrame({"ACME": walk(1), "JETS": closes}, DAYS)))
    with pytest.raises(InputError, match=r"^JETS jumps from \S+ to \S+ on 2027-01-06"):
        calibrate(history)


def test_a_delisted_name_is_left_out_of_the_market_and_a_new_one_gets_a_proxy():
    frame = pd.DataFrame({"ACME": walk(1), "GONE": walk(2), "NEW": walk(3)}, DAYS)
    frame.loc[DAYS[40:], "GONE"] = frame.loc[DAYS[:-2], "NEW"] = np.nan
    history = read_prices(as_file(frame))
    market, notes = calibration(history)
    assert list(market.underlyings) == ["ACME", "NEW"] and list(market.calibration.proxied) == ["NEW"]
    assert market.underlyings["ACME"] == calibrate(history.select(["ACME"])).underlyings["ACME"]
    assert f"GONE (its last close is of {DATES[39]})" in " ".join(notes)
    with pytest.raises(InputError, match="GONE"):
        calibration(history.select(["GONE"]), CalibrationTerms(as_of=DATES[-1]), held=["GONE"])


@pytest.mark.parametrize(
    "symbols",
    ["AAPL OPEN LOW HIGH", "OPEN HIGH", "LOW NAV OPEN", "HIGH LAST LOW OPEN", "DAY LOW VOL", "OPEN"],
)
def test_tickers_that_are_also_names_of_fields(symbols):
    frame = pd.DataFrame(
        {name: walk(seed, 20 + 30 * seed) for seed, name in enumerate(symbols.split())}, DAYS
    )
    history = read_prices(as_file(frame, "prices.csv"))
    assert history.select(frame.columns).plain.tolist() == frame.to_numpy().tolist()


def test_a_days_open_high_and_low_in_capitals_are_not_tickers():
    close = walk(1)
    bar = pd.DataFrame({"OPEN": close + 0.25, "HIGH": close + 1, "LOW": close - 1, "LAST": close}, DAYS)
    assert read_prices(as_file(bar)).symbols == ("ACME",)
    with pytest.raises(InputError, match="no column holds the close"):
        read_prices(as_file(bar.rename(columns={"LAST": "SETL"})))
