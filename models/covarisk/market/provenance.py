"""What a calibrated market remembers of how it was made."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field

from covarisk.core.fields import Day, Frozen, Number, Positive, Symbol


class Corrections(Frozen):
    """What a history does not say of its own past."""

    dividends: dict[Symbol, dict[Day, Positive]] | None = Field(
        None, description="Cash for each share, by symbol and ex-date, past or to come"
    )
    splits: dict[Symbol, dict[Day, Positive]] | None = Field(
        None, description="New shares for each old one, by symbol and date"
    )
    renames: dict[Symbol, Symbol] | None = Field(None, description="The new symbol, by the old one")
    proxies: dict[Symbol, Symbol] | None = Field(
        None, description="For a symbol with a short history, the one that it moves like"
    )

    def latest_names(self) -> dict[str, str]:
        """What each old symbol is called now, however often it was renamed."""
        renames, latest = self.renames or {}, {}
        for old, new in renames.items():
            for _ in renames:
                new = renames.get(new, new)
            latest[old] = new
        return latest


class Provenance(Corrections):
    """Its presence makes `filtered` the default scenario model."""

    vols: dict[str, Annotated[Number, Field(ge=0)]] = Field(
        description="As estimated, by factor. Filtered scenarios follow a later edit in proportion"
    )
    proxied: dict[Symbol, Annotated[str, Field(max_length=200)]] | None = Field(
        None, description="The underlyings whose risk rests on a proxy, and why"
    )
    rate: Number | None = Field(None, description="As estimated or assumed; null if it was given")
    vol_laws: dict[Symbol, tuple[Number, Number, Number]] | None = Field(
        None,
        description="vol_of_vol, spot_vol_correlation and vol_decay as estimated, so that an edit is known",
    )

    def without(self, symbols: Collection[str]) -> Self:
        vols = {name: vol for name, vol in self.vols.items() if name.removeprefix("vol:") not in symbols}
        laws = self.vol_laws and {name: law for name, law in self.vol_laws.items() if name not in symbols}
        return self.model_copy(update={"vols": vols, "vol_laws": laws})
