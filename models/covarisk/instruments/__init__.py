"""Instruments: one file for each kind, and this registry."""

from typing import TypeAlias

from covarisk.instruments.american import American
from covarisk.instruments.asian import Asian
from covarisk.instruments.autocallable import Autocallable
from covarisk.instruments.barrier import Barrier
from covarisk.instruments.basket import Basket
from covarisk.instruments.digital import Digital
from covarisk.instruments.european import European
from covarisk.instruments.lookback import Lookback
from covarisk.instruments.stock import Stock

Instrument: TypeAlias = (
    Stock | European | American | Digital | Barrier | Asian | Lookback | Basket | Autocallable
)
