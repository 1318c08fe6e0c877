"""The signatures, seeded answers and stored model of release 0.1.0. A new signature orphans sheets."""

import json

import numpy as np
import pytest

from covarisk import Model, prepare
from covarisk.positions.ledger import Ledger
from tests.cases import book
from tests.production import pin_answers as pins

FOLDER = pins.PINS / "0.1.0"
PINNED = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))


def assert_same_draws(found, pinned):
    """Fresh scenarios would move a figure by √2 standard errors. The same ones leave only interpolation."""
    for name, (value, standard_error) in pinned.items():
        assert found[name][0] == pytest.approx(value, abs=0.5 * standard_error + 2e-4 * abs(value)), name


@pytest.mark.parametrize(
    "pinned", PINNED["instruments"], ids=lambda pin: f"{pin['name']}, {pin['dynamics']}, {pin['pricing']}"
)
def test_an_instrument_keeps_its_signatures_price_and_answers(pinned):
    found = pins.of_instrument(pinned["dynamics"], pinned["name"], pinned["pricing"])
    market, terms = pins.MARKETS[pinned["dynamics"]], pins.POSITIONS[pinned["name"]]
    # A contract that goes by formula has sheets only when they are asked for.
    signatures = found["signatures"] or pins.signatures(pins.trained(market, terms, smoother="spline"))
    assert signatures == {key: names for key, names in pinned["signatures"].items() if names}
    # The release's time steps biased Heston on several names. test_basket.py holds it to brute force.
    is_corrected = pinned["dynamics"] == "heston" and pinned["name"] in (
        "worst-of put",
        "spread call",
        "autocallable",
    )
    assert found["price"] == pytest.approx(pinned["price"], rel=0.01 if is_corrected else 1e-5)
    figures = dict(pinned["figures"])
    if pinned["name"] == "american call on a far forward":
        # Both CoVaRs are the whole premium, whose edge the release blurred. It pinned the rounding of 0.
        del figures["delta_covar"]
        assert found["figures"]["delta_covar"][0] == pytest.approx(0, abs=1e-8)
    if (pinned["name"], pinned["dynamics"]) == ("daily barrier", "heston"):
        # Likewise the whole premium, to the last digit of a table's float32.
        del figures["delta_covar"]
        assert abs(found["figures"]["delta_covar"][0]) <= np.spacing(np.float32(pinned["price"]))
    if (pinned["name"], pinned["dynamics"]) == ("autocallable", "gbm"):
        # Around the VaR, the release's fit put the loss this far above direct simulation.
        figures["var"] = figures["var"][0] - 0.026, figures["var"][1]
    assert_same_draws(found["figures"], figures)


@pytest.mark.parametrize("name", sorted(PINNED["scenario_models"].keys() - {"uploaded"}))
def test_a_scenario_model_keeps_its_answers(name):
    assert_same_draws(pins.of_scenario_model(name), PINNED["scenario_models"][name])


def test_an_upload_loses_only_the_noise_of_resampling():
    """The release drew 16,384 times from the 4,000 rows. This much of its standard error came of drawing."""
    found, drawing = pins.of_scenario_model("uploaded"), (4000 / (4000 + 16_384)) ** 0.5
    for name, (value, standard_error) in PINNED["scenario_models"]["uploaded"].items():
        assert found[name][0] == pytest.approx(value, abs=3 * drawing * standard_error), name


def test_its_stored_model_serves_the_next_close_with_no_refit():
    ready = prepare(Model.load(FOLDER / "model"), pins.NEXT_CLOSE, refit=False)
    assert_same_draws(pins.figures(ready, pins.NEXT_CLOSE), PINNED["next_close"])


def test_every_claim_of_the_release_is_pinned():
    claims = set()
    for pinned in PINNED["instruments"]:
        ledger = Ledger(pins.MARKETS[pinned["dynamics"]], book(pins.POSITIONS[pinned["name"]]))
        claims.update(type(leg.claim) for leg in ledger.holdings[0].valuation_today.legs)
    assert {claim.__name__ for claim in claims} == {
        *("Put", "Below", "AmericanClaim", "BarrierClaim", "DailyBarrierClaim", "NewExtreme"),
        *("ArithmeticPut", "Geometric", "PutOnSum", "OptionOnExtreme", "AutocallClaim"),
    }
