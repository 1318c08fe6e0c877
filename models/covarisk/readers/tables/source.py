"""A user's file, and the options that settle its ambiguities."""

import codecs
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, TypeAlias, cast

from pydantic import BeforeValidator, Field

from covarisk.core.errors import InputError, listed
from covarisk.core.fields import Frozen, Label, Symbol, lower_case
from covarisk.readers.tables.archives import unpacked
from covarisk.readers.tables.frames import Cells, Frame, cells_of, is_frame

MOST_BYTES = 64 * 2**20
MOST_ROWS = 2_000_000
MOST_CELLS = 12_000_000
REMEMBERED_CELLS = 64  # by functions that parse a cell, as a row's checks ask about the same few again

_MOST_UNPACKED_BYTES = 4 * MOST_BYTES  # of all the archives that are read together
_MOST_PACKED_FILES = 10_000
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz", ".zip")
_MARKS = (  # UTF-32's marks start with UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class ReadOptions(Frozen):
    """Needed only where a message asks for one."""

    date_order: Annotated[Literal["dmy", "mdy", "ymd"], BeforeValidator(lower_case)] | None = Field(
        None, description="Whether 03/04/2027 is 3 April (dmy) or 4 March (mdy); ymd for 27-04-03"
    )
    decimal: Annotated[Literal["point", "comma"], BeforeValidator(lower_case)] | None = Field(
        None, description="The decimal mark: with point, 1,234 is over a thousand"
    )
    sheet: Label | None = Field(None, description="The sheet of a workbook to read")
    currency: Label | None = Field(None, description="Read the positions in this currency; skip the others")
    symbol: Symbol | None = Field(None, description="The symbol of a price file that names none")
    skip_unknown: bool = Field(False, description="Go on without the rows that are not understood")


def option(name: str) -> str:
    """An option's name in messages, for both the API and the command line."""
    return f"the option {name} (--{name.replace('_', '-')})"


class Source(NamedTuple):
    name: str
    data: bytes
    cells: Cells | None = None  # of a DataFrame, which has no bytes

    def error(self, cause: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}, row {row}: {cause}" if row else f"{self.name}: {cause}")

    def check_size(self, *, rows: int, cells: int) -> None:
        if rows > MOST_ROWS or cells > MOST_CELLS:
            raise self.error(f"it is past the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells")

    def text(self) -> str:
        """Decoded, with Unix line ends and without the fence that a copy from a web page brings."""
        text = self._decoded().lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        if text.lstrip().startswith("```"):
            text = "\n".join("" if line.startswith("```") else line for line in text.split("\n"))
        if not text.strip():
            raise self.error("the file is empty")
        return text

    def _decoded(self) -> str:
        if self.data.startswith(b"%PDF"):
            raise self.error("this is a PDF; export the table as CSV or xlsx")
        if self.data.startswith(b"\xd0\xcf\x11\xe0"):
            raise self.error("this is an old or password-protected workbook; save it as xlsx or CSV")
        start = self.data[:400]
        encodings = [encoding for mark, encoding in _MARKS if start.startswith(mark)][:1]
        if not encodings and start.count(0) > len(start) / 3:
            encodings = ["utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"]
        for encoding in encodings or ("utf-8", "cp1252", "latin-1"):
            try:
                return self.data.decode(encoding)
            except UnicodeDecodeError:
                continue
        raise self.error(f"the file starts as {encodings[0].upper()} text, but is damaged or cut short")


File: TypeAlias = str | os.PathLike[str] | Source | Frame


def opened(file: File) -> Source:
    """The file, or the only one in an archive."""
    source, *others = opened_all([as_saved(file)])
    if others:
        raise InputError(f"an archive has several files where one is wanted: {source.name}, {others[0].name}")
    return source


def opened_all(files: File | Iterable[File]) -> Iterator[Source]:
    """Each file, the tables in each folder, and the files in each archive."""
    total = 0
    for source in map(as_saved, unfolded(files)):
        inside = unpacked(source.name, source.data, most_bytes=MOST_BYTES, most_files=_MOST_PACKED_FILES)
        total += sum(len(content) for _, content in inside or ())
        if total > _MOST_UNPACKED_BYTES:
            raise source.error(f"the archives unpack past the limit of {_MOST_UNPACKED_BYTES // 2**20} MB")
        yield from [Source(*file) for file in inside] if inside else [source]


def as_saved(file: File, frame_name: str = "DataFrame") -> Source:
    if is_frame(file):
        frame: Frame = file
        Source(frame_name, b"").check_size(rows=len(frame), cells=frame.size)
        return Source(frame_name, b"", cells_of(frame))
    if not isinstance(file, str | os.PathLike | Source):
        raise InputError(f"expected a file's path or a DataFrame, and got a {type(file).__name__}")
    if not isinstance(file, Source):
        try:
            with Path(file).open("rb") as stream:
                file = Source(str(file), stream.read(MOST_BYTES + 1))
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}") from None
    if len(file.data) > MOST_BYTES:
        raise file.error(f"the file is larger than the limit of {MOST_BYTES // 2**20} MB")
    return file


def unfolded(files: File | Iterable[File]) -> Iterator[File]:
    """Each file, and the tables in each folder."""
    is_one = is_frame(files) or isinstance(files, str | Source | Mapping) or not isinstance(files, Iterable)
    for file in [files] if is_one else cast(Iterable[File], files):
        if not isinstance(file, str | os.PathLike) or not os.path.isdir(file):  # noqa: PTH112 (never raises)
            yield file
            continue
        inside = sorted(one for one in Path(file).glob("[!.~]*") if one.suffix.lower() in _TABLE_SUFFIXES)
        if not inside:
            raise InputError(f"{file}: the folder has no {listed(_TABLE_SUFFIXES)} file")
        yield from inside
