"""Readiness, metrics, logs, settings and the schema."""

import json
import logging

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import create_engine, text

from covarisk import InputError, StateError
from covarisk_service.errors import UnavailableError
from covarisk_service.logs import JsonFormatter
from covarisk_service.settings import Settings
from covarisk_service.storage.tables import metadata
from tests.service.harness import ok, refused, wait_until


def test_migrations_match_the_tables(connect):
    with connect().database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_database_from_a_later_release_is_refused(connect):
    with connect().database.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StateError, match="later release"):
        connect()


def test_readiness_names_the_part_that_is_down(open_desk, tmp_path, monkeypatch):
    desk = open_desk(artifact_url=str(tmp_path / "store"))
    assert ok(desk.http.get("/health"))["status"] == "ok"
    (tmp_path / "store").rmdir()
    assert "artifact store" in refused(desk.http.get("/health"), 503)
    with monkeypatch.context() as patch:
        patch.setattr(desk.service.database, "engine", create_engine(f"sqlite:///{tmp_path}/gone/db"))
        assert "database" in refused(desk.http.get("/health"), 503)


def test_metrics_count_requests_jobs_and_model_age(trained_desk):
    trained_desk.submit("a")
    trained_desk.job(trained_desk.submit("b"))
    trained_desk.ask(budget_seconds=0.02)
    families = text_string_to_metric_families(trained_desk.http.get("/metrics").text)
    values = {
        (one.name, *sorted(one.labels.values())): one.value for family in families for one in family.samples
    }
    assert values["covarisk_queue_depth",] == 2
    assert values["covarisk_request_seconds_count", "/jobs/{job_id}", "200", "GET"] == 1
    assert values["covarisk_deadline_refusals_total",] + values["covarisk_deadline_misses_total",] == 1
    assert values["covarisk_model_age_seconds", "a"] > values["covarisk_model_age_seconds", "b"] > 0


def test_logs_are_json_with_the_request_id_and_no_secret(empty_desk, caplog, monkeypatch):
    def fail(_, **_options):
        raise RuntimeError(f"postgresql://risk:hunter2@db/risk with cvr_{'x' * 43} and s3-secret-key")

    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "s3-secret-key")
    monkeypatch.setattr("covarisk_service.actions.inputs.markets.list_markets", fail)
    caplog.handler.setFormatter(JsonFormatter())
    with caplog.at_level(logging.INFO, "covarisk_service"):
        response = empty_desk.http.get("/markets?token=in-the-query", headers={"x-request-id": "trace-1"})
        wait_until(lambda: '"status"' in caplog.text)
    assert "trace-1" in refused(response, 500)
    failure, access = map(json.loads, caplog.text.splitlines())
    assert failure["request_id"] == access["request_id"] == response.headers["x-request-id"] == "trace-1"
    assert "RuntimeError" in failure["exception"] and (access["path"], access["status"]) == ("/markets", 500)
    for secret in "hunter2", "x" * 43, "s3-secret-key", "in-the-query":
        assert secret not in caplog.text + response.text


@pytest.mark.parametrize(
    ("name", "value"), [("SCHEDULE", "at night"), ("SCHEDULE_ZONE", "Mars/Olympus"), ("CACHE_BYTES", "lots")]
)
def test_a_bad_setting_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"COVARISK_{name}", value)
    with pytest.raises(InputError, match=f"COVARISK_{name}: "):
        Settings.from_environment()


def test_unusable_urls_are_refused_without_showing_them(connect, tmp_path):
    for url in "mysql://risk:hunter2@127.0.0.1/risk", "hunter2", "sqlite://":
        with pytest.raises(InputError, match="COVARISK_DATABASE_URL") as error:
            connect(database_url=url)
        assert "hunter2" not in str(error.value)
    with pytest.raises(InputError, match="COVARISK_ARTIFACT_URL"):
        connect(artifact_url="ftp://127.0.0.1/models")
    with pytest.raises(UnavailableError, match="database"):
        connect(database_url=f"sqlite:///{tmp_path}/gone/db")
