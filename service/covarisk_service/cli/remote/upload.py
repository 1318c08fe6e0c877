"""`covarisk client upload`"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from covarisk_service.cli.flags import files as flag
from covarisk_service.cli.flags.common import AsJson, DryRun, Server, given_flags
from covarisk_service.cli.flags.groups import with_flag_groups
from covarisk_service.cli.output import print_chain_fits, print_json, print_marks, print_notes, print_table
from covarisk_service.cli.remote.replies import path_of

app = Typer(help="Store files on the server.", no_args_is_help=True)

_Replace = Annotated[bool, Option("--replace", help="Drop what is stored for these symbols.")]


@dataclass(frozen=True)
class Upload(Server):
    dry_run: DryRun = False
    as_json: AsJson = False

    def post(self, route: str, paths: Sequence[Path], reading: flag.Reading, **options: Any) -> Any:
        from covarisk.readers.tables.source import as_saved, unfolded

        files = [("file", (Path(source.name).name, source.data)) for source in map(as_saved, unfolded(paths))]
        query = given_flags(**vars(reading), **options, dry_run=self.dry_run)
        with self.connect() as client:
            reply = client.call("POST", route, params=query, files=files)
        print_notes(reply["notes"])
        return reply

    def send(self, route: str, paths: Sequence[Path], reading: flag.Reading, **options: Any) -> None:
        from covarisk import InputError

        reply = self.post(route, paths, reading, **options)
        if self.as_json:
            print_json(reply)
        else:
            _print_outcome(reply, list_rows=self.dry_run)
        if reply["blocked"]:
            raise InputError("the refused rows block the upload; correct them, or add --skip-unknown")


@app.command()
@with_flag_groups
def portfolio(
    portfolio: Annotated[str, Argument(help="The portfolio's id.")],
    file: Path,
    upload: Upload,
    reading: flag.PositionReading,
    marks: flag.Marks = True,
    as_of: Annotated[
        str | None, Option(help="The close of the positions; by default the file's date.")
    ] = None,
    by_desk: Annotated[
        bool, Option("--by-desk", help="A book for each desk or account, in a group.")
    ] = False,
) -> None:
    """Store a book. Its marks imply vols at the market of its date, whenever that comes."""
    upload.send(
        path_of("portfolios", portfolio, "upload"), [file], reading, marks=marks, as_of=as_of, by_desk=by_desk
    )


@app.command()
@with_flag_groups
def pnl(
    files: list[Path],
    upload: Upload,
    reading: flag.Reading,
    portfolio: Annotated[str | None, Option(help="The book of a file that names none.")] = None,
) -> None:
    """Add books' actual daily profit and loss, for the track record."""
    upload.send("/pnl/upload", files, reading, portfolio=portfolio)


@app.command()
@with_flag_groups
def prices(
    files: flag.PriceFiles,
    upload: Upload,
    reading: flag.PriceReading,
    implied_vols: Annotated[bool, Option("--implied-vols", help="They hold implied vols.")] = False,
    replace: _Replace = False,
) -> None:
    """Add price histories to the stored ones."""
    kind = "implied_vols" if implied_vols else "closes"
    upload.send("/prices/upload", files, reading, kind=kind, replace=replace)


@app.command()
@with_flag_groups
def curves(
    files: flag.RateHistories,
    upload: Upload,
    reading: flag.PriceReading,
    units: flag.CurveReading,
    base: flag.Base = None,
    replace: _Replace = False,
) -> None:
    """Add histories of yields and credit spreads to the stored ones."""
    upload.send("/prices/upload", files, reading, kind="curves", replace=replace, base=base, **vars(units))


@app.command()
@with_flag_groups
def fx(
    files: flag.RateHistories,
    upload: Upload,
    reading: flag.PriceReading,
    quoting: flag.FxReading,
    base: flag.Base = None,
    replace: _Replace = False,
) -> None:
    """Add histories of exchange rates to the stored ones."""
    upload.send("/prices/upload", files, reading, kind="fx", replace=replace, base=base, **vars(quoting))


@app.command()
@with_flag_groups
def market(
    files: flag.MarketFiles,
    upload: Upload,
    reading: flag.Reading,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    base: flag.Base = None,
    repair: flag.Repair = False,
) -> None:
    """Store a market."""
    upload.send("/markets/upload", files, reading, as_of=as_of, rate=rate, base=base, repair=repair)


@app.command()
@with_flag_groups
def chains(
    files: flag.ChainPaths,
    upload: Upload,
    reading: flag.PriceReading,
    fitting: flag.ChainFitting,
    as_of: flag.AsOf = None,
    rate: flag.Rate = None,
    quotes: Annotated[bool, Option("--quotes", help="With --json, give each quote's vols.")] = False,
) -> None:
    """Give that close's stored market the surfaces and forwards of option chains."""
    upload.send("/chains/upload", files, reading, as_of=as_of, rate=rate, quotes=quotes, **vars(fitting))


def _print_outcome(reply: Mapping[str, Any], *, list_rows: bool) -> None:
    if list_rows and reply["rows"]:
        names = ("file", "row", "status", "text", "detail")
        rows = [[str(row[name]) for name in names] for row in reply["rows"]]
        print_table([name.title() for name in names], rows, text_columns=len(names))
    print_marks(reply.get("marks", []))
    if reply.get("chains"):
        print_chain_fits(reply["chains"])
    outcome = "Nothing was stored" if reply["revision"] is None else f"Stored revision {reply['revision']}"
    if reply.get("changed"):
        outcome = f"Stored {reply['changed']} days"
    elif len(reply.get("books", ())) > 1:
        outcome = f"Stored the books {', '.join(book['id'] for book in reply['books'])}"
    print(f"{outcome}. Rows: {reply['read']} read, {reply['skipped']} skipped, {reply['refused']} refused.")
