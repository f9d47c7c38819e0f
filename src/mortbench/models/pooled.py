"""A forecaster that borrows its trend from other populations."""

from collections.abc import Callable, Sequence

from mortbench.data.surface import Surface
from mortbench.models.core.fit import Fit
from mortbench.models.core.model import GroupModel
from mortbench.models.pooling.forecasters import follow_leaders
from mortbench.models.pooling.panel import learn


class Pooled(GroupModel):
    """Denoised rates that follow the populations improving fastest, with their own cohort effects.

    log m(x, T+h) = level + h (leaders' trend + a share of own trend less peers') + cohort change - closing of the gap
    """

    name = "pooled"

    def learn(self, panel: Sequence[Surface]) -> Callable[[Surface], Fit]:
        return learn(self, panel, follow_leaders)
