"""`covarisk close`: two weeks of a firm, and the ways in which a day's files go wrong."""

import datetime as dt
import json

import pytest
from sqlalchemy import func, select

from covarisk_service.actions.admin.backup import back_up, restore
from covarisk_service.actions.callers import LOCAL
from covarisk_service.actions.context import open_service
from covarisk_service.actions.daily.folder import read_folder
from covarisk_service.actions.daily.schedule import claim_close, watch_for_missed_close
from covarisk_service.settings import Settings
from covarisk_service.storage.tables import metadata
from tests.service import firm
from tests.service.commands import run_command
from tests.service.firm import CLOSES, close_of, write_files
from tests.service.harness import api_thread, codes, finish_next_job, ok

EMBEDDED = pytest.mark.parametrize("stack", ["embedded"], indirect=True)
FIRST, SECOND = CLOSES[:2]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "today"


def close(folder, flags="", code=0):
    outcome = run_command(f"close {folder} --json {flags}")
    assert outcome.code == code, outcome.errors
    return json.loads(outcome.output) if outcome.output else outcome.errors


def sheet_bytes(desk, day):
    replies = [desk.http.get("/report", params={"as_of": day, "format": form}) for form in ("json", "csv")]
    assert all(reply.is_success for reply in replies)
    return [reply.content for reply in replies]


def rows_stored(desk):
    with desk.service.database.read() as connection:
        return {
            name: connection.scalar(select(func.count()).select_from(table))
            for name, table in metadata.tables.items()
        }


def book_of(sheet, name):
    return next(row for row in (*sheet["books"], *sheet["groups"]) if row["portfolio"] == name)


def test_ten_closes_need_nobody_and_never_change(empty_desk, folder, tmp_path):
    desk, sheets, sealed = empty_desk, {}, {}
    typo_day, tight_day, corrected_on = CLOSES[5], CLOSES[7], CLOSES[8]
    typo = {("AAA", typo_day): close_of("AAA", typo_day) + 3}
    for day in CLOSES:
        if day - dt.timedelta(1) == firm.HOLIDAY:
            before = rows_stored(desk)
            close(folder)  # Friday's files are still there
            assert "no trading" in close(folder, f"--as-of {firm.HOLIDAY}")
            assert rows_stored(desk) == before
        write_files(folder, day, 1 if day == tight_day else 1e6, typo if day < corrected_on else None)
        if day == CLOSES[3]:
            right = (folder / "prices.csv").read_text()
            (folder / "prices.csv").write_text(right.replace(str(day), str(day.replace(year=2028))))
            assert "2028" in close(folder, code=2)
            (folder / "prices.csv").write_text(right)
        sheets[day] = close(folder, code=3 * (day == tight_day))
        sealed[day] = sheet_bytes(desk, day)
        assert json.loads(sealed[day][0]) == sheets[day]
        assert codes(sheets[day], "critical") == ({"limit_breached"} if day == tight_day else set()), day
        assert "other" not in codes(sheets[day]) and "stale_close" not in codes(sheets[day])
        assert ("closes_corrected" in codes(sheets[day])) == (day == corrected_on)
        if day == SECOND:  # a worker comes by
            assert [finish_next_job(desk.service) for _ in range(3)] == [1, 1, 1]

    before = rows_stored(desk)
    assert close(folder) == sheets[CLOSES[-1]] and rows_stored(desk) == before
    history = ok(desk.http.get("/history", params={"portfolio": "options", "given": "firm"}))["history"]
    assert [(one["as_of"], one["sealed"]) for one in history] == [(str(day), True) for day in CLOSES]

    restated = close(folder, f"--as-of {typo_day} --reason 'AAA was mistyped'")
    shares = 1000 + CLOSES.index(typo_day)
    assert book_of(sheets[typo_day], "equity")["value"] - book_of(restated, "equity")[
        "value"
    ] == pytest.approx(3 * shares)
    assert restated["sealed"]["restatement"] == 1 and "market_corrected" not in codes(restated)
    assert close(folder, f"--as-of {typo_day} --reason 'AAA was mistyped'") == restated
    assert desk.http.get("/report", params={"as_of": typo_day}).headers["covarisk-restatements"] == "1"
    _check_the_figures(desk, sheets)

    ok(
        desk.http.post(
            "/models/prune", json={"keep": 0, "runs_before": "2100-01-01", "markets_before": "2100-01-01"}
        )
    )
    back_up(desk.service, tmp_path / "backup")
    with open_service(Settings(home=tmp_path / "new", database_url=None, artifact_url=None)) as service:
        restore(service, LOCAL, tmp_path / "backup")
        with api_thread(service) as restored:
            for place in desk, restored:
                assert {day: sheet_bytes(place, day) for day in CLOSES} == sealed
                again = ok(place.http.get("/history", params={"portfolio": "options", "given": "firm"}))
                assert again["history"] == history
            for day in FIRST, firm.SPLIT, typo_day:
                assert ok(restored.http.post(f"/runs/{sheets[day]['matrices'][0]['run_id']}/replay"))[
                    "identical"
                ]


def _check_the_figures(desk, sheets):
    """Against the prices themselves: no event may show as a gain or a loss."""

    def equity(held_on, day):
        shares = {"AAA": 1000 + CLOSES.index(held_on), "BBB": 500 * firm.RATIO if day >= firm.SPLIT else 500}
        shares |= {"IPO": 300} if held_on >= firm.LISTING else {}
        return sum(count * close_of(symbol, day) for symbol, count in shares.items())

    record = ok(desk.http.get("/track-record", params={"portfolio": "equity"}))
    for day, later, row in zip(CLOSES, CLOSES[1:], record["days"], strict=False):
        cash = firm.DIVIDEND * (1000 + CLOSES.index(day)) * (later == firm.EX_DATE)
        assert (
            row["loss"] == pytest.approx(equity(day, day) - equity(day, later) - cash, abs=1)
            or day == CLOSES[5]
        )
        assert (row["var"], row["actual_loss"]) == (book_of(sheets[day], "equity")["next_day"]["var"], 100)
    assert record["days"][-1]["loss"] is None and record["frozen"]["days"] == 9
    whole = ok(desk.http.get("/track-record", params={"portfolio": "firm"}))
    assert whole["actual"] == {
        "days": 9,
        "breaches": 0,
        "expected": pytest.approx(0.09),
        "traffic_light": "green",
    }
    assert whole["days"][0]["actual_loss"] == 123

    for day, sheet in sheets.items():
        market, group = ok(desk.http.get(f"/markets/{day}")), book_of(sheet, "firm")
        assert market["rate"] == 0.03 and ("dividends" in market["underlyings"]["AAA"]) == (
            day < firm.EX_DATE
        )
        assert market["underlyings"]["BBB"]["vol"] < 0.3 and "undeclared_split" not in codes(sheet)
        assert (
            book_of(sheet, "notes")["value"] > 0
        )  # a barrier that was hit by the split would be worth -45,000
        assert sum(member["var"] for member in group["members"]) == pytest.approx(group["var"])
        assert group["es"] > group["var"] > 0 and group["stress"][0]["loss"] > 0
        assert {book["positions_as_of"] for book in sheet["books"]} == {str(day)}
    assert ok(desk.http.get(f"/markets/{CLOSES[-1]}"))["underlyings"]["NEW"]["vol"] > 0.1
    assert [alert["type"] for alert in ok(desk.http.get("/alerts"))["alerts"]] == [
        "limit.breached",
        "close.failed",
    ]


@EMBEDDED
def test_files_that_are_late_stale_or_wrong_seal_nothing_or_say_so(empty_desk, folder):
    write_files(folder, FIRST)
    first = close(folder)
    (folder / "positions.csv").write_text(firm.positions(SECOND))
    assert "its prices are missing" in close(folder, code=2)
    assert "no close of" in close(folder, f"--as-of {SECOND}", code=2)

    write_files(folder, SECOND)
    (folder / "positions.csv").write_text(firm.positions(SECOND) + "notes,swaption,AAA,1,,,,,\n")
    before = rows_stored(empty_desk)
    assert "row 8" in close(folder, code=2)
    assert rows_stored(empty_desk) == before | {"alerts": before["alerts"] + 1}
    (folder / "positions.csv").write_text(firm.positions(SECOND) + "notes,stock,ZZZ,1,,,,,\n")
    assert "ZZZ" in close(folder, code=2)
    assert [one["as_of"] for one in ok(empty_desk.http.get("/closes"))["closes"]] == [str(FIRST)]

    (folder / "positions.csv").write_text(firm.positions(SECOND) + "notes,swaption,AAA,1,,,,,\n")
    second = close(folder, "--skip-unknown")
    assert [row["row"] for row in book_of(second, "notes")["left_out"]] == [8]
    assert second["notices"][0]["code"] == "rows_left_out"

    (folder / "prices.csv").write_text(firm.prices(firm.SPLIT).replace(f"{firm.SPLIT},OLD,", "2020-01-02,X,"))
    third = close(folder, "--skip-unknown")
    assert {"stale_positions", "stale_close", "split_applied"} <= codes(third)
    assert book_of(third, "equity")["positions_as_of"] == str(SECOND)
    assert json.loads(sheet_bytes(empty_desk, FIRST)[0]) == first


def test_each_file_is_known_by_its_folder_its_content_or_its_name(tmp_path):
    held, quoted = "type,underlying,quantity\nstock,AAA,1\n", "date,close\n2027-01-04,1\n"
    files = {
        "fx.csv": held,
        "FX rates.csv": quoted,
        "IV.csv": quoted,
        "curves/usd.csv": quoted,
        "P&L.csv": quoted,
    }
    files |= {"2027-01-04/old.csv": held, "2027-01-05/new.csv": held, "report.pdf": "", "~$open.xlsx": ""}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    found = read_folder(tmp_path, None)
    assert {kind: [one.name for one in sources] for kind, sources in found.files.items()} == {
        "positions": ["2027-01-05/new.csv", "fx.csv"],
        "fx": ["FX rates.csv"],
        "prices": ["IV.csv"],
        "curves": ["curves/usd.csv"],
        "pnl": ["P&L.csv"],
    }
    assert found.day == dt.date(2027, 1, 5) and "report.pdf" in found.notes[0]


def test_the_schedule_runs_each_close_once_and_tells_of_a_missed_one(open_desk, folder):
    desk = open_desk(close_schedule="15 21 * * *", close_folder=folder)
    service = desk.service

    def at(day, hour, minute=20):
        return dt.datetime.combine(day, dt.time(hour, minute), dt.UTC)

    def missed():
        return [
            one["data"]["as_of"]
            for one in ok(desk.http.get("/alerts"))["alerts"]
            if one["type"] == "close.missed"
        ]

    assert claim_close(service, at(FIRST, 21)) == FIRST
    assert claim_close(service, at(FIRST, 21, 25)) is None  # another worker has it
    assert claim_close(service, at(FIRST, 22)) == FIRST  # that one has died
    write_files(folder, FIRST)
    close(folder)
    for now in at(FIRST, 23), at(FIRST + dt.timedelta(1), 23), at(SECOND, 21, 0):  # the second is a Saturday
        watch_for_missed_close(service, now)
        assert claim_close(service, now) is None and missed() == []
    for minute in 20, 40:
        watch_for_missed_close(service, at(SECOND, 22, minute))
    assert missed() == [str(SECOND)]
