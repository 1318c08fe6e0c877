import datetime as dt
import json
import pickle
import re

import numpy as np
import pytest
from scipy.stats import norm

from covarisk import InputError, Market
from covarisk.market.surface import VolSurface
from tests.chains import ssvi
from tests.manual import blocks

TODAY = dt.date(2027, 1, 4)
FIVE = [0.8, 0.9, 1.0, 1.1, 1.2]
SKEW = [[0.34, 0.27, 0.2, 0.16, 0.15], [0.29, 0.245, 0.2, 0.17, 0.15], [0.27, 0.235, 0.2, 0.175, 0.155]]
KINKED = [[0.6, 0.4, 0.12, 0.2, 0.3], [0.4, 0.28, 0.14, 0.15, 0.2], [0.26, 0.22, 0.18, 0.15, 0.14]]


def quoted(vols=SKEW, days=(30, 180, 365), moneyness=FIVE, **others):
    expiries = [str(TODAY + dt.timedelta(day)) for day in days]
    return {"expiries": expiries, "moneyness": list(moneyness), "vols": np.array(vols).tolist()} | others


def market_of(surface, **asset):
    return Market.parse(
        {"as_of": TODAY, "rate": 0.03, "underlyings": {"X": {"spot": 200, "surface": surface} | asset}}
    )


def smile_of(surface):
    return market_of(surface).asset("X").surface.smile(TODAY)


def vols_of(smile, moneyness):
    return np.array([np.sqrt(smile.variance(np.log(moneyness), life) / life) for life in smile.lives])


def ssvi_grid(days, moneyness):
    return ssvi(np.array(days)[:, None] / 365, np.log(moneyness))


def assert_no_arbitrage(smile):
    """By Black's prices, with no use of the smile's own derivatives."""
    k = 0.05 * np.sinh(np.linspace(-6, 6, 1501))
    lives = np.sort([*np.geomspace(1e-3, 20, 60), *smile.lives])
    variances = np.array([smile.variance(k, life) for life in lives])
    assert variances.min() > 0
    assert np.diff(variances, axis=0).min() > 0
    d1, strikes = (variances / 2 - k) / np.sqrt(variances), np.exp(k)
    d2 = d1 - np.sqrt(variances)
    puts, calls = strikes * norm.cdf(-d2) - norm.cdf(-d1), norm.cdf(d1) - strikes * norm.cdf(d2)
    for prices, side in (puts, slice(None, 760)), (calls, slice(740, None)):
        slopes = np.diff(prices[:, side]) / np.diff(strikes[side])
        assert np.diff(slopes).min() > -1e-12
    assert np.diff(calls[:, 740:]).max() < 1e-15


@pytest.mark.parametrize(
    "surface",
    [
        quoted(),
        quoted([[0.3, 0.25, 0.2, 0.15, 0.1]] * 3),
        quoted(KINKED, days=(7, 30, 365)),
        quoted([[0.3, 0.15]], days=[30], moneyness=[0.9, 1.1]),
        quoted([[0.3], [0.25]], days=[30, 90], moneyness=[1]),
    ],
)
def test_sparse_quotes_are_reproduced_with_no_arbitrage_between_or_beyond(surface):
    smile = smile_of(surface)
    assert vols_of(smile, surface["moneyness"]) == pytest.approx(np.array(surface["vols"]), abs=1e-5)
    assert smile.notes == ()
    assert_no_arbitrage(smile)


def test_between_dense_quotes_the_smile_is_the_one_that_made_them():
    days, moneyness = (30, 90, 365), np.exp(0.08 * np.sinh(np.linspace(-3, 3, 31)))
    between = np.sqrt(moneyness[5:-6] * moneyness[6:-5])
    smile = smile_of(quoted(ssvi_grid(days, moneyness), days, moneyness))
    assert vols_of(smile, between) == pytest.approx(ssvi_grid(days, between), abs=5e-5)


def test_a_flat_surface_has_its_vol_everywhere():
    smile, k = smile_of(quoted(np.full((3, 5), 0.25))), np.linspace(-50, 50, 41)
    for life in 0.001, 0.3, 1.0, 30.0:
        assert smile.variance(k, life) == pytest.approx(0.0625 * life, rel=1e-14)
        assert not smile.variance(k, life, 1).any()


@pytest.mark.parametrize("life", [0.01, 0.3, 4.0])
def test_derivatives_agree_with_differences_and_one_point_with_many(life):
    smile, k, step = smile_of(quoted()), np.linspace(-1.5, 1.5, 301), 1e-6
    for order in 1, 2:
        up, down = (smile.variance(k + move, life, order - 1) for move in (step, -step))
        assert smile.variance(k, life, order) == pytest.approx((up - down) / (2 * step), abs=1e-4)
        assert smile.variance(0.03, life, order) == pytest.approx(smile.variance([[0.03]], life, order)[0, 0])


def test_time_scales_the_first_expiry_blends_the_next_and_adds_to_the_last():
    smile, k = smile_of(quoted()), np.array([-0.4, 0.1])
    first, second, last = (smile.variance(k, life) for life in smile.lives)
    assert smile.variance(k, 10 / 365) == pytest.approx(first / 3)
    assert smile.variance(k, 105 / 365) == pytest.approx((first + second) / 2)
    assert smile.variance(k, 3.0) == pytest.approx(last + 2 * 0.2**2)


@pytest.mark.parametrize(
    ("row", "vols", "words"),
    [
        (
            1,
            [0.29, 0.245, 0.27, 0.17, 0.15],
            r"X: at moneyness 1 \(a strike of about 200\) and expiry 2027-07-03.*butterfly",
        ),
        (2, [0.16] * 5, r"moneyness 0.8 \(a strike of about 160\) and expiry 2028-01-04.*calendar"),
    ],
)
def test_arbitrage_is_refused_by_name_or_repaired_on_request(row, vols, words):
    vols = [vols if place == row else others for place, others in enumerate(SKEW)]
    with pytest.raises(InputError, match=words + '.*"repair": true'):
        market_of(quoted(vols))
    smile = smile_of(quoted(vols, repair=True))
    assert_no_arbitrage(smile)
    assert vols_of(smile, FIVE)[0] == pytest.approx(SKEW[0], abs=1e-5)
    assert "vol points at moneyness" in smile.notes[0]


def test_a_repair_moves_the_one_bad_quote_back():
    days, moneyness = (30, 90, 365), np.linspace(0.8, 1.2, 21)
    vols = ssvi_grid(days, moneyness)
    vols[1, 8] += 0.05
    smile = smile_of(quoted(vols, days, moneyness, repair=True))
    assert vols_of(smile, moneyness) == pytest.approx(ssvi_grid(days, moneyness), abs=4e-3)
    assert "vol points at moneyness 0.96 and expiry 2027-04-04" in smile.notes[0].split(",")[1]


def test_arbitrage_in_a_worthless_option_is_repaired_unasked():
    smile = smile_of(quoted([[0.9, 0.2, 0.2], [0.5, 0.2, 0.2]], days=(2, 4), moneyness=[0.5, 1, 1.1]))
    assert "moneyness 0.5" in smile.notes[0]
    assert_no_arbitrage(smile)


@pytest.mark.parametrize("seed", range(4))
def test_any_vols_can_be_repaired(seed):
    vols = np.random.default_rng(seed).uniform(0.05, 1.5, (3, 5))
    assert_no_arbitrage(smile_of(quoted(vols, days=(1, 30, 730), repair=True)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"vols": [*SKEW[:2], SKEW[2][:4]]}, "4 entries for 2028-01-04, but moneyness has 5"),
        ({"vols": np.transpose(SKEW).tolist()}, "a row for each expiry, not for each moneyness"),
        ({"vols": (100 * np.array(SKEW)).tolist()}, "so 34% is 0.34"),
        ({"vols": [[0.0] * 5] * 3}, "0 at moneyness 0.8 and 2027-02-03, which is too low"),
        ({"moneyness": [80, 90, 100, 110, 120]}, "it is strike / forward"),
        ({"moneyness": [-0.2, -0.1, 0, 0.1, 0.2]}, "it is strike / forward"),
        ({"moneyness": [0.8, 0.9, 1, 1, 1.2]}, "moneyness has 1.0 twice"),
        (
            {"expiries": ["2026-01-01", "2026-06-01", "2027-01-04"]},
            "X: the surface's last expiry, 2027-01-04",
        ),
    ],
)
def test_a_bad_surface_is_refused_with_its_cause(change, words):
    with pytest.raises(InputError, match=words):
        market_of(quoted() | change)


def test_a_surface_needs_a_positive_vol_and_no_heston():
    with pytest.raises(InputError, match="above 0"):
        market_of(quoted(), vol=0)
    with pytest.raises(InputError, match="either surface or heston"):
        market_of(quoted(), heston={"v0": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0.3, "rho": 0})


def test_order_repeats_and_past_expiries_change_nothing():
    rows = np.array([SKEW[2], SKEW[0], [0.9] * 5, SKEW[1], SKEW[0]])[:, ::-1]
    smile = smile_of(quoted(rows, days=(365, 30, 0, 180, 30), moneyness=FIVE[::-1]))
    assert smile == smile_of(quoted()) == pickle.loads(pickle.dumps(smile))
    assert smile != smile_of(quoted(days=(31, 180, 365)))
    assert repr(smile) == f"Smile(key='{smile.key}')"


def test_a_vol_that_is_left_out_is_the_30_day_one_also_for_an_exchange_rate():
    surface = quoted([[0.1], [0.2]], days=(20, 40), moneyness=[1])
    rates = {"EUR": {"spot": 1.1, "surface": surface}}
    market = Market.parse({"as_of": TODAY, "rate": 0, "currency": "USD", "underlyings": {}, "fx": rates})
    assert market.asset("fx:EUR").vol == pytest.approx(np.sqrt((0.01 * 20 + 0.04 * 40) / 2 / 30))
    market.asset("fx:EUR").surface.smile(TODAY)
    assert Market.parse(market.to_json()) == market


def test_levels_scale_and_steepen_the_surface_and_repair_what_that_breaks():
    asset = market_of(quoted(), vol=0.25).asset("X")
    asset.surface.smile(TODAY)
    for kind, level, expected in [
        ("vol", 0.3, 1.2 * np.array(SKEW)),
        ("skew", 1.1, 0.2 * (np.array(SKEW) / 0.2) ** 1.1),
        ("skew", 0.0, np.full((3, 5), 0.2)),
    ]:
        assert vols_of(asset.with_level(kind, level).surface.smile(TODAY), FIVE) == pytest.approx(
            expected, abs=1e-5
        )
    broken = smile_of(asset.surface.steeper(5).to_json())
    assert broken.notes
    assert_no_arbitrage(broken)


def test_a_market_with_no_surface_does_not_mention_one():
    market = Market.parse({"as_of": TODAY, "rate": 0, "underlyings": {"X": {"spot": 1, "vol": 0.2}}})
    assert "surface" not in market.model_dump_json()
    assert VolSurface.parse(quoted()).to_json() == quoted()


def test_the_manual_quotes_the_refusal_of_its_example():
    [text] = (block for block in blocks("docs/formats.md", "json") if "surface" in block)
    [refusal] = blocks("docs/formats.md", "text")
    assert Market.parse(json.loads(text)).asset("ACME").vol == pytest.approx(0.2)
    with pytest.raises(InputError, match=re.escape(refusal.strip())):
        Market.parse(json.loads(text.replace("0.245, 0.2,", "0.245, 0.27,")))
