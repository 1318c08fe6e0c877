"""The fields of `/train` and `/covar` as flags. One left out takes the library's default."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from covarisk_service.cli.flags.common import InnerPaths, Pricing, given_flags, json_flag

if TYPE_CHECKING:
    from covarisk import Query, TrainSettings


def _training(help_text: str) -> Any:
    return Option(help=help_text, rich_help_panel="Training")


def _estimating(help_text: str) -> Any:
    return Option(help=help_text, rich_help_panel="Estimating")


Method = Annotated[str, _estimating("decoupled, or one of the paper's baselines: nested or coupled.")]


@dataclass(frozen=True)
class Training:
    pricing: Pricing = None
    inner_paths: InnerPaths = None
    horizon_days: Annotated[int | None, _training("Calendar days; default 14.")] = None
    design_points: Annotated[int | None, _training("m: outer points for each contract.")] = None
    paths_per_point: Annotated[int | None, _training("l: inner paths at each.")] = None
    smoother: Annotated[str | None, _training("auto, spline, linear, kernel, krr or mlp.")] = None
    layout: Annotated[str | None, _training("per_contract or joint.")] = None
    hyperparameters: Annotated[str | None, _training("JSON; these are not tuned.")] = None
    tuning_seconds: Annotated[float | None, _training("The time limit for tuning.")] = None
    cover: Annotated[str | None, _training("JSON, as in POST /train; default this close only.")] = None
    max_error: Annotated[float | None, _training("The validation gate; default 0.05.")] = None

    def settings(self, seed: int) -> "TrainSettings":
        from covarisk import TrainSettings
        from covarisk.surfaces.settings import THIS_CLOSE

        decoded = {
            "hyperparameters": json_flag("hyperparameters", self.hyperparameters),
            "cover": THIS_CLOSE if self.cover is None else json_flag("cover", self.cover),
        }
        return TrainSettings.parse(given_flags(**vars(self) | decoded, seed=seed))


@dataclass(frozen=True)
class Estimating:
    alpha: Annotated[float | None, _estimating("The level of --given; default 0.95.")] = None
    beta: Annotated[float | None, _estimating("The level of --portfolio; default 0.95.")] = None
    budget_seconds: Annotated[float | None, _estimating("After training; default 60.")] = None
    tolerance: Annotated[float | None, _estimating("Relative standard error; default 0.001.")] = None
    scenarios: Annotated[int | None, _estimating("A fixed count, in place of --tolerance.")] = None
    estimator: Annotated[str | None, _estimating("auto or batching.")] = None
    batches: Annotated[int | None, _estimating("For batching.")] = None
    batch_size: Annotated[int | None, _estimating("For batching.")] = None
    scenario_model: Annotated[
        str | None,
        _estimating(
            "Default auto: filtered, or gaussian for a stated market. Also student_t, historical, replay."
        ),
    ] = None
    trading_days: Annotated[int | None, _estimating("The horizon, in place of --horizon-days.")] = None
    stress_start: Annotated[str | None, _estimating("For historical and replay: the first day.")] = None
    stress_end: Annotated[str | None, _estimating("For historical and replay: the last day.")] = None
    dof: Annotated[float | None, _estimating("For student_t; default 5.")] = None

    def query(self, seed: int) -> "Query":
        from covarisk import Query

        return Query.parse(given_flags(**vars(self), seed=seed))
