"""The fit that `pooled` and `ensemble` share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mortbench.arrays import Array
from mortbench.models.core.fit import Fit
from mortbench.models.core.forecast import Projection
from mortbench.models.pooling.signals import Signals
from mortbench.models.pooling.spread import TAIL_DF, Spread

Forecaster = Callable[[Signals, int], Array]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PanelFit(Fit):
    denoised: Array
    signals: Signals
    forecaster: Forecaster
    spread: Spread

    def fitted(self) -> Array:
        """Each year's rates as the filter saw them at the end of that year."""
        return self.denoised

    @property
    def parameters(self) -> dict[str, pd.Series]:
        s = self.signals
        named = {"level": s.start, "own_trend": s.trend, "leaders_trend": s.leaders, "gap_to_peers": s.gap}
        return {name: self.by_age(values[0]) for name, values in named.items()}

    def project(self, horizon: int, drift_uncertainty: bool) -> Projection:
        log_rates = self.forecaster(self.signals, horizon)[0].T
        return Projection(
            np.exp(log_rates),
            partial(self.spread.variance, horizon, drift_uncertainty),
            partial(self.spread.sample, log_rates, drift_uncertainty),
            TAIL_DF,
        )
