"""A combination of forecasters."""

from collections.abc import Callable, Sequence

from mortbench.arrays import Array
from mortbench.data.surface import Surface
from mortbench.models.core.fit import Fit
from mortbench.models.core.model import GroupModel
from mortbench.models.pooling.forecasters import follow_leaders, own_course
from mortbench.models.pooling.panel import learn
from mortbench.models.pooling.signals import Signals


class Ensemble(GroupModel):
    """A weighted mean of `pooled` and each population's own trend.

    log m(x, T+h) = sum over forecasters k of w(k) log m_k(x, T+h)
    """

    name = "ensemble"

    def learn(self, panel: Sequence[Surface]) -> Callable[[Surface], Fit]:
        return learn(self, panel, combine)


def combine(signals: Signals, horizon: int) -> Array:
    return 0.9 * follow_leaders(signals, horizon) + 0.1 * own_course(signals, horizon)
