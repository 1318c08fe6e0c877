"""The positions of an OFX or QFX statement, as a table. Its SGML form leaves most tags unclosed."""

import html
import re
from typing import NamedTuple

from covarisk.readers.tables.source import ReadOptions, Source
from covarisk.readers.tables.table import Row, Table, is_workbook, table_of

_TAG = re.compile(r"<(/?)([A-Za-z0-9.]{1,32})\s*>([^<]*)")
_CLASSES = {"POSSTOCK": "Stock", "POSMF": "Fund", "POSOPT": "Option", "POSDEBT": "Bond", "POSOTHER": ""}
_SECURITIES = ("STOCKINFO", "MFINFO", "OPTINFO", "DEBTINFO", "OTHERINFO")
_COPIED = {  # each heading, and the tag of the position, security or statement that fills it
    "Account": "ACCTID",
    "Description": "SECNAME",
    "Quantity": "UNITS",
    "Price": "UNITPRICE",
    "Market value": "MKTVAL",
    "Put/Call": "OPTTYPE",
    "Strike": "STRIKEPRICE",
    "Multiplier": "SHPERCTRCT",
    "Coupon (%)": "COUPONRT",
    "Frequency": "COUPONFREQ",
    "Call date": "DTCALL",
    "FX rate": "CURRATE",
}
_DERIVED = ("Symbol", "Asset class", "Underlying", "Side", "Expiry", "Currency", "Market currency", "As of")
_HEADER = [*_COPIED, *_DERIVED, "CUSIP", "FX rate to base"]


class _Record(NamedTuple):
    line: int
    kind: str
    tags: dict[str, str]


def is_ofx(source: Source) -> bool:
    return not is_workbook(source) and bool(re.search(r"OFXHEADER|<OFX\s*>", source.text()[:2000], re.I))


def ofx_table(source: Source, options: ReadOptions) -> Table:
    records = _records(source)
    securities = {
        record.tags.get("UNIQUEID"): record.tags for record in records if record.kind in _SECURITIES
    }
    rows = []
    for line, kind, tags in records:
        if kind in _CLASSES:
            cells = _cells(kind, tags, securities)
        elif kind == "INVBAL" and "AVAILCASH" in tags:
            cells = {"Asset class": "Cash", "Symbol": "Cash", "Quantity": tags["AVAILCASH"]} | _currency(tags)
        else:
            continue
        rows.append((line, [cells.get(heading, "") for heading in _HEADER]))
    table = table_of(source, rows, options, points=True)
    return table._replace(rows=[Row(0, _HEADER), *table.rows])


def _records(source: Source) -> list[_Record]:
    """Each position, balance and security with all the tags inside it, and those of its statement."""
    records: list[_Record] = []
    statement: dict[str, str] = {}
    tags, line, place, lists = statement, 1, 0, []
    text = re.sub(r"<!\[CDATA\[([^]]*)\]\]>", lambda match: html.escape(match[1]), source.text())
    for match in _TAG.finditer(text):
        closes, name, value = match[1], match[2].upper(), html.unescape(match[3].strip())
        line, place = line + text.count("\n", place, match.start()), match.start()
        if name in ("INVPOSLIST", "SECLIST"):
            lists.append(closes + name)
        elif name == "INVSTMTRS":
            tags = statement = {}
        elif name in (*_CLASSES, *_SECURITIES, "INVBAL"):
            tags = {} if closes or name in _SECURITIES else dict(statement)
            records += [] if closes else [_Record(line, name, tags)]
        elif name in ("INVTRANLIST", "BALLIST"):  # whose currencies and dates are not the positions'
            tags = {}
        elif not closes and (value or name == "ORIGCURRENCY"):
            tags["UNDERLYING" if name == "UNIQUEID" and name in tags else name] = value
    if "INVPOSLIST" not in lists:
        raise source.error("this OFX file has no list of positions (INVPOSLIST); download it with positions")
    if 2 * sum(name.startswith("/") for name in lists) != len(lists):
        raise source.error("this OFX file is cut short")
    return records


def _cells(
    kind: str, position: dict[str, str], securities: dict[str | None, dict[str, str]]
) -> dict[str, str]:
    code = position.get("UNIQUEID", "")
    security = securities.get(code, {})
    tags = {name: value for name, value in security.items() if name != "UNITPRICE"} | position
    return {heading: tags.get(tag, "") for heading, tag in _COPIED.items()} | {
        "Symbol": tags.get("TICKER") or code,
        "CUSIP": code,
        "Asset class": _CLASSES[kind],
        "Underlying": securities.get(tags.get("UNDERLYING", "-"), {}).get("TICKER", ""),
        "Side": "Short" if tags.get("POSTYPE", "").upper() == "SHORT" else "",
        "Expiry": (tags.get("DTEXPIRE") or tags.get("DTMAT", ""))[:8],
        "As of": tags.get("DTASOF", "")[:8],
        **_currency(position),
    }


def _currency(tags: dict[str, str]) -> dict[str, str]:
    """Under ORIGCURRENCY the amounts were converted to the statement's currency; under CURRENCY, not."""
    home, listing = tags.get("CURDEF", ""), tags.get("CURSYM", "")
    currency = home if "ORIGCURRENCY" in tags else listing or home
    return {
        "Currency": currency,
        "Market currency": listing,
        "FX rate to base": "1" if currency == home else "",
    }
