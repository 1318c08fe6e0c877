"""A trained model: one portfolio's surfaces, with their inputs and their report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from covarisk.core.errors import ArtifactError
from covarisk.instruments.bookings import Bookings
from covarisk.instruments.portfolio import Portfolio
from covarisk.market.closes import Closes, Splits
from covarisk.market.market import Market
from covarisk.positions.holding import Holding
from covarisk.positions.ledger import Origin
from covarisk.surfaces import artifact
from covarisk.surfaces.fitted import FittedHolding, Misfit, fitted_with
from covarisk.surfaces.joint import JointSurface
from covarisk.surfaces.report import Report
from covarisk.surfaces.settings import TrainSettings
from covarisk.surfaces.sheet import Sheet, SheetPlan, Stored

_BYTES_AN_ARRAY, _BYTES_A_POSITION = 500, 2000  # of Python objects, beside the numbers


@dataclass(frozen=True)
class ContractFit:
    """The sheets of one contract: indices into `Model.sheets`."""

    today: list[int]
    horizon: list[int]
    misfit: Misfit = field(default_factory=Misfit)

    def fitted(
        self, holding: Holding, plans: Sequence[SheetPlan], sheets: Sequence[Sheet]
    ) -> FittedHolding | None:
        """A holding of the contract on these of `sheets`, or None if they do not reach its market."""
        today, horizon = ([sheets[index] for index in indices] for indices in (self.today, self.horizon))
        return fitted_with(holding, plans, today, horizon, self.misfit)


@dataclass(frozen=True, eq=False)
class Model:
    """Made by `covarisk.train`. Public: the first five fields, `nbytes`, and saving and loading."""

    market: Market
    portfolio: Portfolio
    settings: TrainSettings
    timings: dict[str, float]  # seconds
    report: Report
    sheets: list[Sheet] = field(repr=False)
    contracts: dict[str, ContractFit] = field(repr=False)  # by contract key
    joint: JointSurface | None = field(default=None, repr=False)  # in place of those, in the joint layout
    splits: Splits = field(default_factory=dict, repr=False)  # those known at training
    # The book that validation marked, until `prepare` takes it in place of marking the same again.
    marked: list[Any] = field(default_factory=list, repr=False)
    # Sheets fitted during requests. Each follows from its key alone, so they change no answer.
    refits: dict[Any, Sheet] = field(default_factory=dict, repr=False)
    refit_checks: dict[Any, tuple[Report, dict[str, Misfit]]] = field(default_factory=dict, repr=False)
    trained_days: int | None = field(default=None, repr=False)  # in a copy that serves another horizon

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"marked": []}

    @cached_property
    def origin(self) -> Origin:
        closes = Closes.model_construct(prices={}, splits=self.splits).with_markets([self.market])
        return Origin(self.market.as_of, closes, Bookings(self.portfolio.positions, self.market.as_of))

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds, refits included."""
        sheets = [*self._parts, *self.refits.copy().values()]  # fits may be under way
        arrays = sum(
            array.nbytes + _BYTES_AN_ARRAY for sheet in sheets for array in sheet.stored()[1].values()
        )
        return arrays + self.market.nbytes + _BYTES_A_POSITION * len(self.portfolio.positions)

    @property
    def _parts(self) -> Sequence[Stored]:
        return [self.joint] if self.joint else self.sheets

    def to_files(self) -> dict[str, bytes]:
        """The artifact's files by name. Write them in this order: the manifest marks it complete."""
        manifest = {
            "market": self.market.cut_for(self.portfolio.symbols).to_json(),
            "portfolio": self.portfolio.to_json(),
            "settings": self.settings.to_json(),
            "splits": Closes(splits=self.splits).to_json()["splits"],
            "timings": self.timings,
            "report": self.report.to_json(),
            "contracts": {key: [fit.today, fit.horizon, *fit.misfit] for key, fit in self.contracts.items()},
        }
        return artifact.packed(manifest, self._parts)

    @classmethod
    def from_files(cls, files: dict[str, bytes]) -> "Model":
        """Raises `ArtifactError` if they are damaged or of a later format."""
        manifest, parts = artifact.unpacked(files)
        contracts = {
            key: ContractFit(today, horizon, Misfit(*misfit))
            for key, (today, horizon, *misfit) in manifest["contracts"].items()
        }
        return cls(
            Market.parse(manifest["market"]),
            Portfolio.parse(manifest["portfolio"]),
            TrainSettings.parse(manifest["settings"]),
            manifest["timings"],
            Report.parse(manifest["report"]),
            [part for part in parts if isinstance(part, Sheet)],
            contracts,
            next((part for part in parts if isinstance(part, JointSurface)), None),
            Closes(splits=manifest["splits"]).splits,
        )

    def save(self, folder: str | PathLike[str]) -> None:
        """Never overwrites: raises `FileExistsError` if the folder holds a model."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, content in self.to_files().items():
            with Path(folder, name).open("xb") as file:
                file.write(content)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Model":
        try:
            return cls.from_files({name: Path(folder, name).read_bytes() for name in artifact.FILES})
        except OSError as error:
            raise ArtifactError(f"cannot read the model: {error}") from None
