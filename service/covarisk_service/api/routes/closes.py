from functools import partial
from typing import Annotated

from fastapi import Query, Response, UploadFile
from starlette.concurrency import run_in_threadpool

from covarisk.core.fields import Day
from covarisk_service.actions.closes import actual_pnl, statements, track_record
from covarisk_service.actions.closes.report import REPORT_SECONDS
from covarisk_service.actions.closes.sealing import Reason, SealRequest, seal_close
from covarisk_service.actions.closes.sheet import Report
from covarisk_service.actions.fields import Name, View
from covarisk_service.api.answering import Answerer
from covarisk_service.api.csv_replies import TabledResponse
from covarisk_service.api.routing import CurrentCaller, CurrentService, api_router, source_of

router = api_router("closes")


class CloseList(View):
    closes: list[statements.Statement]


@router.get("/report", response_model=Report)
async def get_report(
    answerer: Answerer,
    service: CurrentService,
    caller: CurrentCaller,
    wanted: Annotated[statements.SheetRequest, Query()],
) -> Response:
    """A sealed close's sheet, for good; else a draft, for which only what no stored run has is simulated.

    The `Covarisk-Restatements` header says how many restatements stand beside a sealed sheet.
    """
    sheet = await run_in_threadpool(statements.sealed_sheet, service, caller, wanted)
    if sheet is None:
        work = partial(statements.draft_sheet, service, caller, wanted)
        sheet = await answerer.in_turn("report", work, REPORT_SECONDS)
    counted = {} if sheet.restatements is None else {"Covarisk-Restatements": str(sheet.restatements)}
    return TabledResponse(sheet.with_csv() if wanted.with_csv else sheet.json, sheet.csv, counted)


@router.post("/closes/{as_of}", response_model=Report)
async def seal(
    answerer: Answerer,
    service: CurrentService,
    caller: CurrentCaller,
    as_of: Day,
    body: SealRequest | None = None,
    reason: Reason | None = None,
) -> Response:
    """Compute and seal that close's report. With a `reason`, a second POST adds a restatement beside it."""
    request = (body or SealRequest()).model_copy(update={"reason": reason} if reason else {})

    def work(started: float) -> str:
        return seal_close(
            service, caller, as_of, request, started + REPORT_SECONDS - statements.SECONDS_TO_REPLY
        ).model_dump_json()

    return TabledResponse(await answerer.in_turn("report", work, REPORT_SECONDS))


@router.get("/closes")
def list_closes(service: CurrentService, caller: CurrentCaller) -> CloseList:
    """Every sealed sheet and restatement, the latest first."""
    return CloseList(closes=statements.list_statements(service, caller))


@router.get("/closes/{as_of}")
def get_close(service: CurrentService, caller: CurrentCaller, as_of: Day) -> CloseList:
    """One close's statements. `GET /report?as_of=&restatement=` gives each one's sheet."""
    return CloseList(closes=statements.list_statements(service, caller, as_of))


@router.get("/track-record")
async def get_track_record(
    answerer: Answerer,
    service: CurrentService,
    caller: CurrentCaller,
    wanted: Annotated[track_record.TrackRequest, Query()],
) -> track_record.TrackRecord:
    """Sealed VaRs against the next loss on frozen positions and against actual P&L, with traffic lights."""
    work = partial(track_record.track_record, service, caller, wanted)
    return await answerer.in_turn("track record", work, 2 * track_record.TRACK_RECORD_SECONDS)


@router.post("/pnl/upload")
def upload_pnl(
    service: CurrentService,
    caller: CurrentCaller,
    file: list[UploadFile],
    options: Annotated[actual_pnl.PnlOptions, Query()],
) -> actual_pnl.PnlUpload:
    """Add books' actual daily profit and loss, from tables."""
    return actual_pnl.upload_pnl(service, caller, list(map(source_of, file)), options)


@router.put("/pnl/{id}")
def put_pnl(
    service: CurrentService, caller: CurrentCaller, id: Name, body: actual_pnl.DailyPnl
) -> actual_pnl.StoredPnl:
    """The same for one book or group, from JSON."""
    return actual_pnl.StoredPnl(changed=actual_pnl.put_pnl(service, caller, {id: body.pnl}))
