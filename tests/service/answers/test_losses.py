"""Scenario losses over HTTP."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.service.commands import run_command
from tests.service.harness import ok, refused

ASKED = {"portfolios": "b,a", "seed": 5}


def test_losses_agree_with_var_and_replay_from_a_small_record(trained_desk):
    http = trained_desk.http
    answer = ok(http.get("/losses", params=ASKED))
    var = ok(http.get("/measures", params={"portfolio": "b", "seed": 1}))["var"]["value"]
    beyond = np.dot(answer["weights"], np.array(answer["losses"][0]) > var)
    assert beyond == pytest.approx(0.05, abs=3.5 * (0.05 * 0.95 / 10_000) ** 0.5)

    stored = http.get(f"/runs/{answer['run_id']}")
    assert ok(stored)["digest"] == answer["digest"] and len(stored.content) < 5000
    assert answer["digest"] in http.get(f"/runs/{answer['run_id']}", params={"format": "csv"}).text
    again = ok(http.post(f"/runs/{answer['run_id']}/replay"))
    assert again["identical"] and again["losses"] == answer["losses"]
    assert ok(http.get("/losses", params=ASKED | {"seed": 6}))["digest"] != answer["digest"]

    assert "200,000" in refused(http.get("/losses", params=ASKED | {"scenarios": 200_001}), 422)
    assert "nobody" in refused(http.get("/losses", params={"portfolios": "a,nobody"}), 404)


@pytest.mark.parametrize("stack", ["embedded"], indirect=True)
def test_csv_and_the_command_list_each_uploaded_row(trained_desk):
    http, returns = trained_desk.http, {"AAA": [0.02, -0.1, 0.0], "BBB": [0.01, -0.2, 0.05]}
    ok(http.put("/scenarios/three", json={"returns": returns}))
    uploaded = {"scenario_model": "uploaded", "scenario_set": "three"}
    answer = ok(http.get("/losses", params=ASKED | uploaded))
    assert answer["rows"] == [0, 1, 2] and np.argsort(answer["losses"][0]).tolist() == [2, 0, 1]
    assert ok(http.post(f"/runs/{answer['run_id']}/replay"))["identical"]
    command = f"client losses b a --url {http.base_url} --scenario-model uploaded --set scenario_set=three"
    for text in (
        http.get("/losses", params=ASKED | uploaded | {"format": "csv"}).text,
        run_command(command).output,
    ):
        table = pd.read_csv(io.StringIO(text))
        assert pytest.approx(np.array(answer["losses"])) == table[["b", "a"]].to_numpy().T
        assert table["weight"].tolist() == pytest.approx([1 / 3] * 3)
