"""A code and a severity for each warning.

Warnings are stored as plain text, in old runs and in books' caveats, so they are told apart by how they open.
"""

import re
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias, get_args

from pydantic import Field, computed_field, model_validator

from covarisk.core.fields import Frozen

Severity: TypeAlias = Literal["info", "warning", "critical"]

# (code, severity, opening). In an opening, {} stands for any text and {word} for text with no space.
# The first that fits decides, so one that starts with users' names comes last.
CATALOGUE: tuple[tuple[str, Severity, str], ...] = (
    # The figure may be materially wrong, or is missing, or someone must act on it.
    ("limit_breached", "critical", "The limit {} is breached: "),
    ("validation_failed", "critical", "The model failed validation."),
    ("validation_failed", "critical", "Refitted contracts failed validation: "),
    ("validation_failed", "critical", "{word} trainings failed validation."),
    ("rows_left_out", "critical", "These rows of {} are LEFT OUT of the book"),
    ("undeclared_split", "critical", "This looks like a split that the market does not declare"),
    ("undeclared_split", "critical", "Taken as stated after a split that prices list, but no market"),
    ("implied_move_left_out", "critical", "Options imply a far larger move than the scenarios make"),
    ("no_values", "critical", "There are no values: "),
    ("matrix_missing", "critical", "The CoVaR matrix of {} is missing: "),
    ("no_values", "critical", "There are no figures for "),
    ("market_jump", "critical", "The market of {word} is a jump of "),
    ("market_corrected", "critical", "The market was calibrated before closes were corrected"),
    ("undeclared_split", "critical", "Splits became known after their closes"),
    ("file_contradicts_market", "critical", "A file's marks and symbols are not fitted to the market"),
    # Limits and reports
    ("limit_not_cleared", "warning", "The limit {} stays breached, as this answer is not on its terms."),
    ("draft", "warning", "This is a draft, and not the sheet that was sealed"),
    ("some_books", "warning", "This report covers only the books that the token may see"),
    ("group_incomplete", "warning", "Withdrawn books are left out of the group "),
    ("figure_missing", "warning", "The stress test {} has no figure: "),
    ("figure_missing", "warning", "The members' shares of {} are missing: "),
    ("figure_missing", "warning", "The track record gets no forecast for "),
    ("figure_missing", "warning", "Forecasts are left out of the score: "),
    ("short_record", "info", "The traffic light is meant for "),
    ("closes_corrected", "warning", "Stored closes are corrected, from these on: "),
    ("corrections_kept", "warning", "Later files corrected these closes"),
    ("stale_close", "warning", "These have no close of this day, and keep their last one: "),
    ("surface_lost", "warning", "These had a surface, and with no chain of this day"),
    ("stale_positions", "warning", "Stale positions stand in for this close: "),
    ("positions_of_another_date", "warning", "Later positions stand in for this close: "),
    ("limit_not_measured", "warning", "The limit {} is not measured: "),
    ("currency_assumed", "warning", "The limit {} names no currency"),
    ("positions_of_another_date", "warning", "These are today's positions on an earlier market: "),
    # Positions and their past
    ("past_inherited", "warning", "Taken for a contract that was held under another id or in another book"),
    ("not_restated", "warning", "Resized since a split, with price terms unchanged"),
    ("own_vols_carried", "info", "Options' own vols are of {word}, and have moved with their underlyings'"),
    ("expired", "info", "Expired, and counted as settled: "),
    ("expiring", "info", "These expire at this close, so are worth their payoff"),
    ("split_applied", "info", "Adjusted for a split since they were booked: "),
    ("split_taken_as_stated", "warning", "Taken as already stated after today's split: "),
    ("booked_later", "warning", "Booked after this close, and taken as stated at it"),
    ("closes_missing", "warning", "Hits and extremes are taken from the terms on days with no stored close"),
    ("closes_missing", "warning", "The loss leaves out hits and extremes on days with no close: "),
    ("closes_unsure", "warning", "Hits, extremes or fixings rest on closes that may be adjusted"),
    ("holiday_fixing", "info", "A fixing or observation on a day when the exchange was shut"),
    ("currency_assumed", "warning", "A book that names no currency is taken to be in "),
    ("futures_stand_in", "warning", "One price stands in for each of a future's months"),
    ("stale_bond_price", "warning", "The price is from an earlier close, and is taken to hold"),
    ("odd_coupon", "warning", "The coupon is far above the curve"),
    ("accrued_rate_assumed", "info", "With no accrued_rate for this period"),
    ("accrued_rate_assumed", "info", "accrued_rate is from an earlier close"),
    ("script_unreached", "warning", "Nothing after stop() runs"),
    ("script_unread_name", "warning", "A name that is not in state is set and never read"),
    ("script_events_in_state", "info", "Events up to the close of booking are taken to be in the state"),
    # Pricing and models
    ("refitted", "info", "{word} contracts were refitted for this "),
    ("joint_model", "info", "A joint model covers only this close and these positions."),
    ("poor_smoother", "warning", "kernel smoothing is a poor choice in "),
    ("extrapolated", "warning", "{word} of {word} scenarios lay beyond a surface's edge"),
    ("script_flat_rate", "info", "Shocks and scenarios move a script's whole curve"),
    ("dividends_as_yield", "warning", "Cash dividends are priced as a yield with the same forward"),
    ("surface_caveat", "warning", "The surface of {}: {}. It prices"),
    ("past_surface", "info", "These end after the surface's last expiry"),
    ("own_vol_off_smile", "info", "These have a vol of their own, so are priced at that one vol"),
    ("smile_arbitrage", "warning", "Where vols rise by two deviations"),
    ("smile_arbitrage", "warning", "Under this move"),
    ("no_vega", "info", "Priced at a volatility of 0, and given no vega: "),
    ("heston_vega", "info", "Under Heston, vega is for one point"),
    # What the market moves, and what it leaves still
    ("frozen_vols", "info", "Implied volatility is frozen for options on "),
    ("frozen_rates", "warning", "No scenarios, uploaded ones included, move "),
    ("typical_vol_of_vol", "info", "The implied vols of {} have no history, so they move by the market's"),
    ("typical_vol_of_vol", "info", "Where the implied vols of {} have no history, they follow their prices"),
    ("implied_event", "warning", "Options' vols imply a jump, as at earnings"),
    ("vols_below_events", "warning", "The vols of {} are too low to hold their underlyings' events"),
    ("proxied", "warning", "{word} of a book's gross notional rests on proxies: "),
    ("correlation_repaired", "warning", "The correlation was repaired"),
    # Scenarios
    ("gaussian_scenarios", "warning", "Gaussian scenarios are used, whose 99% VaR"),
    ("calendar_day_variance", "warning", "Variance grows with calendar days"),
    ("finite_scenarios", "info", "The scenarios are drawn from {word} past days."),
    ("finite_scenarios", "info", "The figures are those of {word} overlapping periods"),
    ("finite_scenarios", "info", "The figures are those of {word} uploaded rows."),
    ("rows_completed", "info", "The rows leave prices before the horizon or implied vols open."),
    ("scenarios_left_out", "warning", "Scenarios with a missing return are left out: "),
    ("scenarios_unused", "info", "scenarios is not used: the source has "),
    ("rows_are_total_returns", "warning", "The rows count as total returns"),
    ("events_left_out", "warning", "No jump is added to these rows for the events of "),
    ("stress_window_rescaled", "warning", "The stress window's days are rescaled to today's volatility"),
    ("short_history", "warning", "The filtered law rests on only "),
    ("stale_history", "warning", "The history ends on {word}, so the scenarios have that day's volatility."),
    ("history_corrected", "info", "Returns are corrected for the splits of "),
    ("history_corrected", "info", "The dividends of {} are added to the returns"),
    ("tenors_filled", "info", "Where the history lacks {}, the nearest tenors give the moves."),
    ("no_exchange_rate", "warning", "Left out, with no exchange rate that leads to "),
    ("curve_bootstrapped", "info", "The zero rates of {word} are bootstrapped from par yields"),
    ("yields_unused", "info", "The {word} {word} given for {word} are not used."),
    # Estimates
    ("budget_short", "warning", "The budget allowed only "),
    ("law_error_unmeasured", "info", "law_error is not measured"),
    ("law_error_unmeasured", "info", "Standard errors leave out that the filtered law is fitted"),
    ("figure_missing", "warning", "Members' shares of var and es are left out"),
    ("thin_tail", "warning", "The tail holds only "),
    ("poorly_determined", "warning", "The given book's loss hardly changes near its VaR"),
    ("poorly_determined", "warning", "The loss of {} hardly changes near its "),
    ("riskless_given", "info", "The given book has no risk"),
    ("riskless_given", "info", "No risk in {}: given such a book"),
    ("flat_loss", "info", "The given book loses its VaR, to within rounding"),
    ("flat_loss", "info", "The portfolio loses its covar, to within rounding"),
    ("flat_loss", "info", "Where the given book's loss is flat to rounding"),
    ("batching_bias", "warning", "Batching is biased by the noise"),
    ("alpha_unused", "info", "With no given book alpha is not used"),
    # Users' own simulators
    ("large_model_error", "warning", "The model error of covar is large"),
    ("extrapolated", "warning", "Few design points lie beyond the level "),
    ("extrapolated", "warning", "{word} of {word} scenarios lay far beyond the design points"),
    # Explanations and hedges
    ("scenario_model_changed", "warning", "The earlier close has {word} scenarios and the later "),
    ("parts_approximated", "info", "It would take too long to try all "),
    ("factors_unmatched", "info", "Only one of the two closes has these"),
    ("terms_unmatched", "info", "The terms of these hold at only one of the two closes"),
    ("hedges_costless", "info", "Hedges are traded at the model's prices"),
    ("hedge_unbounded", "warning", "CoVaR goes on falling with the size of "),
    ("hedge_raises_var", "warning", "These raise the portfolio's plain VaR"),
    ("hedges_in_sample", "info", "Sizes are chosen on the same rows that measure them"),
    # Stress tests
    ("no_shock", "warning", "No shock was given, so nothing moves."),
    ("idle_shock", "warning", "No position depends on "),
    ("factors_unmoved", "warning", "The scenarios have no moves for "),
    ("history_missing", "warning", "No history over this span for "),
    ("other_closes_used", "info", "The closes used are those of "),
    ("other_closes_used", "info", "Closes of other dates stand in for "),
    ("not_propagated", "warning", "The market gives {} no volatility, so no other factor follows."),
    ("moves_ruled_out", "warning", "The market's correlations rule out these moves together"),
    ("closes_synchronised", "info", "{} follow the others a day late, as when an exchange closes earlier."),
)
_GAPS = {"{}": ".+?", "{word}": r"\S+"}


class Notice(Frozen):
    code: str = Field(description="The same for all warnings of one kind; other, if the kind is not known")
    severity: Severity = Field(description="info is routine; critical may make the figure materially wrong")
    message: str


def pattern_of(opening: str) -> re.Pattern[str]:
    parts = re.split(f"({'|'.join(map(re.escape, _GAPS))})", opening)
    return re.compile("".join(_GAPS.get(part) or re.escape(part) for part in parts), re.DOTALL)


_PATTERNS = [(code, severity, pattern_of(opening)) for code, severity, opening in CATALOGUE]


def notices_of(warnings: Iterable[str]) -> list[Notice]:
    """One for each warning, in the same order."""
    return [_notice(warning) for warning in warnings]


def _notice(warning: str) -> Notice:
    for code, severity, pattern in _PATTERNS:
        if pattern.match(warning):
            return Notice(code=code, severity=severity, message=warning)
    return Notice(code="other", severity="warning", message=warning)


def ranked(notices: Iterable[Notice]) -> list[Notice]:
    """The gravest first. Those of one severity keep their order."""
    return sorted(notices, key=lambda notice: -get_args(Severity).index(notice.severity))


class Noticed(Frozen):
    """An answer with warnings. Its notices are worked out from them, so the two cannot disagree."""

    warnings: list[str]

    @computed_field(description="Each of the warnings, with a code and a severity")  # type: ignore[prop-decorator]
    @property
    def notices(self) -> list[Notice]:
        return notices_of(self.warnings)

    @model_validator(mode="before")
    @classmethod
    def _without_notices(cls, data: Any) -> Any:
        """So that what was written can be read back."""
        if isinstance(data, dict) and "notices" in data:
            return {name: value for name, value in data.items() if name != "notices"}
        return data
