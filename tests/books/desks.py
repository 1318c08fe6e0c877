"""Three desks in a market of every kind of factor."""

import numpy as np

from covarisk import (
    Market,
)
from tests.cases import option, stock
from tests.contracts.examples import EXAMPLES, EXPIRY

IDS = ["X", "Y", "CL", "fx:EUR", "rate:USD:2", "rate:USD:10", "spread:BBB"]
WORLD = Market.parse(
    {
        "as_of": "2027-01-04",
        "rate": 0.04,
        "currency": "USD",
        "underlyings": {
            "X": {"spot": 100, "vol": 0.2, "vol_of_vol": 0.8},
            "Y": {"spot": 100, "vol": 0.3, "currency": "EUR"},
            "CL": {"spot": 70, "vol": 0.35, "kind": "future"},
        },
        "fx": {"EUR": {"spot": 1.1, "vol": 0.1}},
        "curves": {"USD": {"tenors": [2, 10], "rates": [0.04, 0.045], "vols": [0.012, 0.01]}},
        "spreads": {"BBB": {"level": 0.015, "vol": 0.005}},
        "correlation": {"symbols": IDS, "matrix": (0.6 * np.eye(7) + 0.4).tolist()},
    }
)
DESKS = {
    "equity": [stock("X", 3), option(quantity=-2, expiry=EXPIRY), EXAMPLES["knock-out"]],
    "europe": [stock("Y", 2), option("american", underlying="Y", option="put", expiry=EXPIRY)],
    "credit": [
        {"type": "bond", "quantity": 900, "coupon": 0.05, "maturity": "2033-06-01", "credit": "BBB"},
        EXAMPLES["arithmetic asian"],
    ],
}
