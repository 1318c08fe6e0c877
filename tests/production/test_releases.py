"""What each release published must keep working: its routes, functions, flags, database and artifacts."""

import copy
import json
import math
import shutil
import sqlite3
import zlib
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from covarisk import Model
from covarisk.surfaces.artifact import _SHEET_KINDS
from covarisk_service.actions.admin.backup import restore
from covarisk_service.actions.callers import LOCAL
from covarisk_service.api.app import create_app
from covarisk_service.storage.tables import metadata
from tests.production.breaking_changes import breaking_changes
from tests.production.freeze_release import QUESTION, RELEASES
from tests.production.interface import broken_promises, interface
from tests.service.harness import finish_next_job, ok

EVERY_RELEASE = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda path: path.name)
FIRST = RELEASES / "0.1.0"
# A market in factor form has no matrix. One that was sent with a matrix still comes back with it.
FACTOR_FORM = [
    f"GET /markets/{{as_of}} reply 200 application/json correlation matrix {change}"
    for change in ("is no longer certain", "may now be null")
]


def document_of(release):
    return json.loads((release / "openapi.json").read_text(encoding="utf-8"))


@EVERY_RELEASE
@pytest.mark.parametrize("stack", ["embedded"], indirect=True)
def test_the_api_keeps_its_promises(release, connect):
    found = breaking_changes(document_of(release), create_app(connect()).openapi())
    # `auto` answers as `gaussian` did on every market that the first release could store.
    found = [change for change in found if not change.endswith("scenario_model has another default")]
    assert found == (FACTOR_FORM if release == FIRST else [])


@EVERY_RELEASE
def test_its_functions_classes_and_flags_are_kept(release):
    assert broken_promises(json.loads((release / "interface.json").read_text("utf-8")), interface()) == []


def test_a_break_of_those_is_caught():
    old, new = interface(), interface()
    new["commands"]["covarisk run"].remove("--given")
    new["classes"]["Query"].remove("alpha")
    new["functions"]["covar"].insert(0, ["market", True, True])
    del new["functions"]["price"]
    assert broken_promises(old, new) == [
        "Query has lost alpha",
        "covar now needs market",
        "covar takes its arguments in another order",
        "covarisk run has lost --given",
        "price is gone",
    ]


def parameter(document, name):
    return next(each for each in document["paths"]["/covar"]["get"]["parameters"] if each["name"] == name)


def schema(document, name):
    return document["components"]["schemas"][name]


BREAKS = {
    "GET /covar is gone": lambda api: api["paths"]["/covar"].pop("get"),
    "query:beta is gone": lambda api: parameter(api, "beta").update(name="level"),
    "query:beta is now required": lambda api: parameter(api, "beta").update(required=True),
    "query:beta has another default": lambda api: parameter(api, "beta")["schema"].update(default=0.99),
    "narrower bounds": lambda api: parameter(api, "budget_seconds")["schema"].update(maximum=100),
    "allows fewer values": lambda api: parameter(api, "estimator")["schema"]["enum"].remove("batching"),
    "covar is gone": lambda api: schema(api, "CovarRun")["properties"].pop("covar"),
    "covar has another type": lambda api: schema(api, "CovarRun")["properties"]["covar"].update(
        type="string"
    ),
    "covar is no longer certain": lambda api: schema(api, "CovarRun")["required"].remove("covar"),
    "covar may now be null": lambda api: schema(api, "CovarRun")["properties"].update(
        covar={"anyOf": [{"type": "number"}, {"type": "null"}]}
    ),
    "rebate is gone": lambda api: schema(api, "Barrier")["properties"].pop("rebate"),
}


@pytest.mark.parametrize("complaint", BREAKS)
def test_a_breaking_change_is_caught(complaint):
    changed = document_of(FIRST)
    BREAKS[complaint](changed)
    assert any(complaint in each for each in breaking_changes(document_of(FIRST), changed))


def test_additions_are_allowed():
    grown = document_of(FIRST)
    grown["paths"]["/more"] = copy.deepcopy(grown["paths"]["/covar"])
    grown["paths"]["/covar"]["get"]["parameters"].append({"name": "more", "in": "query", "schema": {}})
    parameter(grown, "estimator")["schema"]["enum"].append("more")
    parameter(grown, "budget_seconds")["schema"]["maximum"] *= 2
    schema(grown, "CovarRun")["properties"]["more"] = {"type": "number"}
    schema(grown, "CovarRun")["required"].append("more")
    assert breaking_changes(document_of(FIRST), grown) == []


@EVERY_RELEASE
def test_its_install_opens_answers_and_carries_on(release, stack, open_desk, tmp_path):
    """In place on SQLite, and through `restore` on PostgreSQL and S3."""
    copied = shutil.copytree(release, tmp_path / "home")
    desk = open_desk()
    if stack == "production":
        assert restore(desk.service, LOCAL, copied) == []
    with desk.service.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []

    for listed in ok(desk.http.get("/runs"))["runs"]:
        stored = ok(desk.http.get(f"/runs/{listed['run_id']}"))
        replayed = ok(desk.http.post(f"/runs/{listed['run_id']}/replay"))
        if stored["kind"] == "covar":
            asked = desk.covar(portfolio=stored["portfolio"], **QUESTION)
            assert replayed["refitted"] == asked["refitted"] == 0  # so the stored surfaces answered
            for answer in replayed, asked:  # a later release may draw other scenarios
                noise = math.hypot(answer["standard_error"], stored["standard_error"])
                assert answer["covar"] == pytest.approx(stored["covar"], abs=4 * noise), stored["portfolio"]
    for table, rows in ("limits", "limits"), ("scenarios", "scenario_sets"), ("prices", "symbols"):
        assert ok(desk.http.get(f"/{table}"))[rows]
    assert finish_next_job(desk.service) == 2


def test_every_kind_of_sheet_is_in_some_stored_model():
    models = [*map(Model.load, RELEASES.glob("*/artifacts/models/*"))]
    kinds = {sheet.kind for model in models for sheet in (*model.sheets, model.joint) if sheet}
    assert kinds == {kind.kind for kind in _SHEET_KINDS}


@pytest.mark.parametrize("release", [FIRST], ids=lambda path: path.name)
def test_its_runs_limits_and_history_are_intact(release, stack, open_desk, tmp_path):
    """Against its own rows, read without the service."""
    copied = shutil.copytree(release, tmp_path / "home")
    with closing(sqlite3.connect(shutil.copy(release / "covarisk.db", tmp_path))) as old:
        old.row_factory = sqlite3.Row
        runs = [dict(row) for row in old.execute("SELECT * FROM runs ORDER BY created_at")]
        limits = [dict(row) for row in old.execute("SELECT * FROM limits")]
    desk = open_desk()
    if stack == "production":
        restore(desk.service, LOCAL, copied)

    points = {}
    for run in runs:
        answer, now = json.loads(run["answer"]), desk.get(f"/runs/{run['id']}")
        assert {name: now[name] for name in answer} == answer
        assert now["inputs"]["question"] == json.loads(run["question"])
        if run["kind"] in ("covar", "measures"):
            points[answer["portfolio"], answer["given"]] = run["id"]
    assert len(points) == 8
    for (portfolio, given), run_id in points.items():
        assert [
            one["run_id"] for one in desk.get("/history", portfolio=portfolio, given=given)["history"]
        ] == [run_id]
    for limit in limits:
        now = desk.limit(limit["id"])
        assert limit["value"] and all(
            now[name] == value for name, value in limit.items() if name != "created_at"
        )
    sheet = desk.post(f"/closes/{runs[0]['as_of']}", tolerance=0.05, stress=False)
    assert sheet["limits"][0]["used"] and all(
        book["positions_as_of"] == sheet["as_of"] for book in sheet["books"]
    )


@pytest.mark.parametrize("release", sorted({*RELEASES.iterdir()} - {FIRST}), ids=lambda path: path.name)
def test_its_sealed_sheets_are_the_same_bytes(release, stack, open_desk, tmp_path):
    copied = shutil.copytree(release, tmp_path / "home")
    with closing(sqlite3.connect(shutil.copy(release / "covarisk.db", tmp_path))) as old:
        sheets = old.execute("SELECT as_of, restatement, sheet, csv FROM statements").fetchall()
    desk = open_desk()
    if stack == "production":
        restore(desk.service, LOCAL, copied)
    assert len(sheets) == 2
    for as_of, restatement, *bodies in sheets:
        for form, body in zip(("json", "csv"), bodies, strict=True):
            asked = {"as_of": as_of, "restatement": restatement, "format": form}
            assert desk.http.get("/report", params=asked).content == zlib.decompress(body)
    (day,) = desk.get("/track-record", portfolio="firm")["days"]
    assert day["loss"] is not None and day["actual_loss"] == 5
