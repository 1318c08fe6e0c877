"""What can change between two closes. A mix takes some of those parts from the later close."""

from typing import Generic, NamedTuple, TypeVar

from covarisk.estimators.shapley import Coalition

TRADES, TIME, PRICES, VOLATILITY, CORRELATION = ALWAYS = (
    "trades",
    "time",
    "prices",
    "volatility",
    "correlation",
)
FX, RATES, CREDIT, CARRY, SCENARIO_MODEL = IF_CHANGED = "fx", "rates", "credit", "carry", "scenario_model"

Mix = Coalition
EARLIER, LATER = Mix(), Mix((*ALWAYS, *IF_CHANGED))

_Thing = TypeVar("_Thing")


class Both(NamedTuple, Generic[_Thing]):
    """Something as it was at each of the two closes."""

    earlier: _Thing
    later: _Thing

    def at(self, mix: Mix, part: str) -> _Thing:
        """From the close that the mix takes this part from."""
        return self.later if part in mix else self.earlier


def mix_of(chosen: Coalition, changed: Coalition) -> Mix:
    """Parts that did not change go with the date, as a list of dividends does when one has passed."""
    if not chosen:
        return EARLIER
    return chosen | (LATER - changed) if TIME in chosen or TIME not in changed else chosen
