"""What the time steps of a sheet's labels leave out of a contract's value.

Labels that were free of it would be slower and noisier. So it is measured once, at today's close.
"""

from dataclasses import replace

import numpy as np

from covarisk.dynamics.correlated import Correlated
from covarisk.positions.holding import Holding
from covarisk.surfaces.fitted import is_void
from covarisk.training.fits.labels import Labeller

_PATHS = 2**15  # they leave a noise of about 0.3% of an option's value


def step_bias(holding: Holding, seed: int, most_paths: int | None) -> float:
    """To be added to one unit's value."""
    total, paths = 0.0, min(_PATHS, most_paths or _PATHS)
    for leg in holding.valuation_today.legs:
        fine = leg.dynamics.without_step_bias()
        if isinstance(fine, Correlated) and fine is not leg.dynamics and not is_void(leg):
            labeller = Labeller(seed, "step bias", holding.position.symbols)
            better, usual = (
                labeller.leg_replicates(leg._replace(dynamics=dynamics), paths, 1)
                for dynamics in (fine, replace(fine, fine_weight=0.0))
            )
            total += float(np.sum(leg.scale * (better - usual)))
    return total
