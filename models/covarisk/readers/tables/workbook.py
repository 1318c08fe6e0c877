"""xlsx workbooks. openpyxl streams the cells and keeps #N/A apart from an empty cell."""

import datetime as dt
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

from covarisk.core.errors import InputError
from covarisk.readers.tables.source import Source
from covarisk.readers.tables.spelling import Exact, Percentage, Uncalculated

MOST_UNPACKED_BYTES = 128 * 2**20
MOST_PARTS = 2000

_FORMULA_END = rb"(</(\w+:)?f>|<(\w+:)?f [^<>]*/>)\s*"
_NO_RESULT = re.compile(_FORMULA_END + rb"(<(\w+:)?v ?/>|<(\w+:)?v></|</)")
_RESULT_OF_0 = re.compile(_FORMULA_END + rb"<(\w+:)?v>0</")
# Programs that cannot calculate store 0 as every result, and set one of these. A spreadsheet clears them.
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number format: a percent sign there scales nothing


class Worksheet(NamedTuple):
    name: str
    is_visible: bool
    epoch: dt.date  # the day that its serial dates count from
    rows: Iterator[tuple[int, list[str]]]  # numbered


def sheets(source: Source) -> Iterator[Worksheet]:
    import openpyxl  # slow to import

    with _explained(source):
        no_results = _inspect(source)
        values = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True) if no_results else None
    for sheet in values.worksheets:
        rows = _rows(source, sheet, formulas[sheet.title] if formulas else None, no_results)
        yield Worksheet(sheet.title, sheet.sheet_state == "visible", values.epoch.date(), rows)


@contextmanager
def _explained(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, expat or openpyxl, in many ways
        raise source.error(f"this is not a readable xlsx workbook ({error!s:.100})") from None


def _inspect(source: Source) -> tuple[object, ...]:
    """Refuse what would swell on reading. Gives the values of formulas that were never calculated, if any."""
    has_none = has_zero = is_to_be_calculated = False
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        parts = archive.infolist()
        if len(parts) > MOST_PARTS or sum(part.file_size for part in parts) > MOST_UNPACKED_BYTES:
            raise source.error(
                f"it unpacks past the limit of {MOST_UNPACKED_BYTES // 2**20} MB or {MOST_PARTS} parts"
            )
        if "[Content_Types].xml" not in archive.namelist():
            raise source.error("this archive is not an xlsx workbook; unpack it, or save it as xlsx or CSV")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise source.error("it is packed by a method that xlsx does not allow")
            with archive.open(part) as stream:
                content = stream.read(part.file_size)  # bounded, even if the stated size is false
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise source.error("it declares XML entities, which are never expanded")
            if b"f>" in content:
                has_none |= bool(_NO_RESULT.search(content))
                has_zero |= bool(_RESULT_OF_0.search(content))
            is_to_be_calculated |= b"alcPr" in content and bool(_TO_BE_CALCULATED.search(content))
    if has_zero and is_to_be_calculated:
        return None, 0, dt.time(0), dt.timedelta(0)  # as a date or a duration shows it
    return (None,) if has_none else ()


def _rows(
    source: Source, sheet: Any, formulas: Any, no_results: tuple[object, ...]
) -> Iterator[tuple[int, list[str]]]:
    """A formula that was never calculated shows as its text, so it cannot pass for 0 or an empty cell."""
    from openpyxl.utils import range_boundaries

    with _explained(source):
        for one in filter(None, (sheet, formulas)):
            one.reset_dimensions()  # exporters often state a wrong size
        written = formulas.iter_rows() if formulas else None
        arrays: dict[int, tuple[int, str]] = {}  # by column: the last row and the text of an array formula
        for number, cells in enumerate(sheet.iter_rows(), 1):
            texts = [_cell_text(cell) for cell in cells]
            for place, cell in enumerate(next(written) if written else ()):
                formula = getattr(cell.value, "text", cell.value) if cell.data_type == "f" else None
                if formula and (span := getattr(cell.value, "ref", None)):
                    _, _, right, bottom = range_boundaries(span)
                    arrays |= dict.fromkeys(range(place, right), (bottom, str(formula)))
                elif not formula and place in arrays and number <= arrays[place][0]:
                    formula = arrays[place][1]
                if formula and cells[place].value in no_results and cells[place].data_type in "nd":
                    texts[place] = Uncalculated(formula)
            yield number, texts


def _cell_text(cell: Any) -> str:
    text = cell_text(cell.value)
    if isinstance(text, Exact) and _shows_percent(cell.number_format):
        return Percentage(text)
    return text


@lru_cache(256)
def _shows_percent(number_format: str) -> bool:
    return "%" in _LITERAL.sub("", number_format)


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, Real | Decimal) and not isinstance(value, bool) and math.isfinite(value):
        return Exact(str(value).removesuffix(".0"))
    return str(value)
