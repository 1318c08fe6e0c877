"""What a user's simulator gives back: the usual answers, with no date."""

from typing import TYPE_CHECKING

from covarisk.analytics.answers import CovarAnswer
from covarisk.analytics.measures import MeasuresAnswer

if TYPE_CHECKING:
    import pandas as pd


class NestedCovar(CovarAnswer):
    as_of: None = None  # type: ignore[assignment]
    horizon_days: None = None  # type: ignore[assignment]


class NestedMeasures(MeasuresAnswer):
    as_of: None = None  # type: ignore[assignment]
    horizon_days: None = None  # type: ignore[assignment]
    model_errors: dict[str, float]  # of each measure

    def _frame(self, part: str | None) -> "pd.DataFrame":
        frame = super()._frame(part)
        return frame if part else frame.assign(model_error=frame.index.map(self.model_errors))
