"""Instruments: one file for each kind, and this registry."""

from typing import TypeAlias

from covarisk.instruments.linear.bond import Bond
from covarisk.instruments.linear.cash import Cash
from covarisk.instruments.linear.future import Future
from covarisk.instruments.linear.fx_forward import FxForward
from covarisk.instruments.linear.stock import Stock
from covarisk.instruments.linear.swap import Swap
from covarisk.instruments.options.american import American
from covarisk.instruments.options.asian import Asian
from covarisk.instruments.options.autocallable import Autocallable
from covarisk.instruments.options.barrier import Barrier
from covarisk.instruments.options.basket import Basket
from covarisk.instruments.options.digital import Digital
from covarisk.instruments.options.european import European
from covarisk.instruments.options.lookback import Lookback
from covarisk.instruments.options.scripted import Scripted

Instrument: TypeAlias = (
    Stock
    | European
    | American
    | Digital
    | Barrier
    | Asian
    | Lookback
    | Basket
    | Autocallable
    | Scripted
    | Cash
    | FxForward
    | Future
    | Bond
    | Swap
)
