"""A book in the joint layout: its whole loss is read off one surface."""

from collections.abc import Sequence

from covarisk.books.book import Book
from covarisk.books.terms import Term
from covarisk.core.errors import StateError
from covarisk.positions.ledger import Ledger
from covarisk.scenarios.index import ScenarioIndex
from covarisk.surfaces.fitted import FittedHolding
from covarisk.surfaces.joint import JointSurface


class JointBook(Book):
    by_contract = False

    def __init__(self, ledger: Ledger, horizon_days: int, joint: JointSurface) -> None:
        super().__init__(
            ledger, horizon_days, ledger.due + joint.value, joint.misfit, ledger.needs(horizon_days)
        )
        self.joint = joint
        self.warnings += joint.surface.smoother.warnings(len(joint.features))

    @property
    def fitted(self) -> Sequence[FittedHolding]:
        raise StateError("a joint model knows only the whole book's loss: train with layout per_contract")

    def terms(self, index: ScenarioIndex, tables: bool = True) -> Sequence[Term]:
        return [self.joint]
