"""A backtest as tables."""

from typing import TYPE_CHECKING

from covarisk.backtest.rolling import Backtest
from covarisk.backtest.scores import CAVEATS, WHOLE, daily_rows, scores
from covarisk.core.errors import InputError
from covarisk.core.tabular import html_of

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("portfolio", "given")


class BacktestAnswer(Backtest):
    @property
    def warnings(self) -> list[str]:
        return list(CAVEATS)

    def to_frame(self, part: str | None = None) -> "pd.DataFrame":
        """The tests over the whole span. `years` has them by year, and `days` each loss and forecast."""
        import pandas as pd

        if part not in (None, "years", "days"):
            raise InputError(f"part: choose from years, days, not {part!r:.40}")
        if part == "days":
            frame = pd.DataFrame(daily_rows(self))
        else:
            rows = [row for row in scores(self, NAMES) if (row.period == WHOLE) == (part is None)]
            frame = pd.DataFrame(rows).set_index(["test", "book", "model"])
        frame.attrs["warnings"] = self.warnings
        return frame

    def _repr_html_(self) -> str:
        facts = {"from": self.dates[0], "to": self.dates[-1]}
        facts |= self.settings.model_dump(include={"level", "alpha", "beta", "trading_days"})
        return html_of("Backtest", self.to_frame().drop(columns="period"), facts, self.warnings, self.notes)
