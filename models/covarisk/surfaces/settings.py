"""How a model is trained."""

from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from covarisk.core.fields import Frozen, Number, Seed, decimal_between

MOST_INNER_PATHS = 10**8
_ORDINARY_YIELD_MOVE = 0.01

Pricing = Literal["auto", "simulate"]
InnerPaths = Annotated[int, Field(ge=1, le=MOST_INNER_PATHS)]


class Cover(Frozen):
    """The later closes that a model must serve without refitting."""

    days: Annotated[int, Field(ge=0, le=31)] = 4
    spot_move: Annotated[Number, decimal_between(0, 0.9)] = 0.15
    vol_factor: Annotated[Number, Field(ge=1, le=5)] = 1.5
    yield_move: Annotated[Number, decimal_between(0, 0.05)] | None = Field(
        None, description="Change in the rate and in dividend yields: 0.01, or 0 for this close only"
    )

    @property
    def is_wide(self) -> bool:
        """Whether it spans another date, spot or volatility."""
        return bool(self.days or self.spot_move or self.vol_factor > 1)

    @property
    def yield_reach(self) -> float:
        if self.yield_move is not None:
            return self.yield_move
        return _ORDINARY_YIELD_MOVE if self.is_wide else 0.0


THIS_CLOSE = Cover(days=0, spot_move=0, vol_factor=1)


class TrainSettings(Frozen):
    horizon_days: Annotated[int, Field(ge=1, le=366)] = 14
    pricing: Pricing = "auto"
    inner_paths: InnerPaths | None = Field(None, description="Γ = m · l: payoffs for one contract's surfaces")
    design_points: Annotated[int, Field(ge=4, le=10**6)] | None = Field(None, description="m")
    paths_per_point: Annotated[int, Field(ge=1, le=10**6)] | None = Field(None, description="l")
    smoother: Literal["auto", "spline", "linear", "kernel", "krr", "mlp"] = "auto"
    layout: Literal["per_contract", "joint"] = "per_contract"
    hyperparameters: dict[str, JsonValue] = Field(default_factory=dict, description="Fixed, and not tuned")
    tuning_seconds: Annotated[Number, Field(gt=0, le=86400)] | None = None
    cover: Cover = Cover()
    max_error: Annotated[Number, Field(gt=0, le=10)] = Field(
        0.05, description="The validation gate: tail error as a share of the loss's standard deviation"
    )
    seed: Seed | None = None

    @property
    def payoff_budget(self) -> int | None:
        """Γ, if the user set it or both its factors."""
        if self.design_points and self.paths_per_point:
            return self.design_points * self.paths_per_point
        return self.inner_paths

    @property
    def sets_a_budget(self) -> bool:
        """Whether the user gave any of Γ, m and l."""
        return bool(self.inner_paths or self.design_points or self.paths_per_point)

    @property
    def shapes_the_fit(self) -> bool:
        """Whether the user gave m, l or hyperparameters, none of which the default grid has."""
        return bool(self.design_points or self.paths_per_point or self.hyperparameters)

    @property
    def prefers_formulas(self) -> bool:
        """Whether a quick formula may stand in for sheets. Any choice about sheets asks for them."""
        is_default = (self.pricing, self.smoother, self.layout) == ("auto", "auto", "per_contract")
        return is_default and not self.shapes_the_fit

    def for_refits(self) -> "TrainSettings":
        """For contracts fitted during a request: the quickest smoother at its own budget, for one close."""
        return TrainSettings(
            horizon_days=self.horizon_days, pricing=self.pricing, cover=THIS_CLOSE, seed=self.seed
        )

    @field_validator("smoother", mode="before")
    @classmethod
    def _not_a_regressor(cls, smoother: object) -> object:
        if hasattr(smoother, "fit"):
            raise ValueError("a stored model takes only a smoother's name; covarisk.nested takes a regressor")
        return smoother

    @model_validator(mode="after")
    def _budget_agrees(self) -> Self:
        budget = self.payoff_budget
        if budget and budget > MOST_INNER_PATHS:
            raise ValueError(f"design_points × paths_per_point is {budget}, above {MOST_INNER_PATHS}")
        if self.inner_paths not in (None, budget):
            raise ValueError(f"inner_paths must equal design_points × paths_per_point, which is {budget}")
        return self
