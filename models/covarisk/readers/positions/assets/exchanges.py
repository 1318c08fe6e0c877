"""What the exchanges' contract specifications say, for files that leave it out."""

import calendar
import datetime as dt
from typing import NamedTuple

from covarisk.core.dates import after
from covarisk.readers.tables.symbols import FutureCode


class IndexOption(NamedTuple):
    underlying: str
    multiplier: float = 100
    currency: str = "USD"


# Cash-settled European options, by their roots and by their indices' names. The US ones are Cboe's and
# Nasdaq's; the others are those of Eurex, ICE, Osaka and Hong Kong.
_NAMED_AS_THEIR_INDEX = (
    "XSP XND NQX MNX MRUT RUI RLG RLV DJX SPESG MXEA MXEF MXACW MXUSA MXWLD CBTX MBTX BKX HGX OSX SOX UTY "
    "SIXB SIXC SIXE SIXI SIXM SIXR SIXRE SIXT SIXU SIXV SIXY"
)
INDEX_OPTIONS = {index: IndexOption(index) for index in _NAMED_AS_THEIR_INDEX.split()} | {
    root: option
    for roots, option in {
        "SPX SPXW SPXPM SPXQ": IndexOption("SPX"),
        "NANOS": IndexOption("NANOS", 1),
        "NDX NDXP": IndexOption("NDX"),
        "RUT RUTW": IndexOption("RUT"),
        "VIX VIXW": IndexOption("VIX"),
        "XEO": IndexOption("OEX"),  # whose own root is American
        "SPEQX SPEQW": IndexOption("SPEQX"),
        "MGTN MGTNW": IndexOption("MGTN"),
        "CBTXW": IndexOption("CBTX"),
        "MBTXW": IndexOption("MBTX"),
        "ESTX50 OESX OES1 OES2 OES4 OES5": IndexOption("ESTX50", 10, "EUR"),
        "SX5E": IndexOption("SX5E", 10, "EUR"),
        "SX7E OESB OEB1 OEB2 OEB4 OEB5": IndexOption("SX7E", 50, "EUR"),
        "DAX ODAX ODAP ODX1 ODX2 ODX4 ODX5": IndexOption("DAX", 5, "EUR"),
        "ODXS": IndexOption("DAX", 1, "EUR"),
        "OSMX": IndexOption("MDAX", 1, "EUR"),
        "OTDX": IndexOption("TECDAX", 10, "EUR"),
        "SMI OSMI OSM1 OSM2 OSM4 OSM5": IndexOption("SMI", 10, "CHF"),
        "UKX": IndexOption("UKX", 10, "GBP"),
        "N225": IndexOption("N225", 1000, "JPY"),
        "NKY": IndexOption("NKY", 1000, "JPY"),
        "HSI": IndexOption("HSI", 50, "HKD"),
    }.items()
    for root in roots.split()
}
# Money for one point of the price as it is quoted (grains in cents), from CME Group, Cboe and Eurex.
_CME_AND_CBOE: dict[str, float] = {
    **{"ES": 50, "MES": 5, "NQ": 20, "MNQ": 2, "RTY": 50, "M2K": 5, "YM": 5, "MYM": 0.5},
    **{
        "CL": 1000,
        "MCL": 100,
        "BZ": 1000,
        "NG": 10_000,
        "GC": 100,
        "MGC": 10,
        "SI": 5000,
        "VX": 1000,
        "VXM": 100,
    },
    **{"ZC": 50, "ZS": 50, "ZW": 50, "ZT": 2000, "ZF": 1000, "ZN": 1000, "TN": 1000, "ZB": 1000, "UB": 1000},
    **{"SR3": 2500, "6E": 125_000, "6B": 62_500, "6A": 100_000, "6C": 100_000, "6J": 12_500_000},
}
_EUREX = {"FESX": 10, "FDAX": 25, "FDXM": 5, "FGBL": 1000, "FGBM": 1000, "FGBS": 1000}
FUTURES = {root: (multiplier, "USD") for root, multiplier in _CME_AND_CBOE.items()}
FUTURES |= {root: (multiplier, "EUR") for root, multiplier in _EUREX.items()}
# Index futures, which end on the third Friday of March, June, September and December.
QUARTERLY = frozenset({"ES", "MES", "NQ", "MNQ", "RTY", "M2K", "YM", "MYM", "FESX", "FDAX", "FDXM"})


def third_friday(year: int, month: int) -> dt.date:
    return dt.date(year, month, 15 + (calendar.FRIDAY - dt.date(year, month, 15).weekday()) % 7)


def vix_future(expiry: dt.date) -> FutureCode:
    """The first monthly one to settle on or after `expiry`: 30 days before the next month's third Friday."""
    year, month = divmod(12 * expiry.year + expiry.month, 12)  # the next month, counted from 0
    if expiry <= after(third_friday(year, month + 1), -30):
        return FutureCode("VX", expiry.month, expiry.year % 10)
    return FutureCode("VX", month + 1, year % 10)
