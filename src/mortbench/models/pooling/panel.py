"""Learning from a panel once, and fitting its members."""

from collections.abc import Callable, Sequence

import numpy as np

from mortbench.data.surface import Surface
from mortbench.models.core.fit import Fit, missing_note
from mortbench.models.core.model import Model
from mortbench.models.pooling.calibration import HORIZONS, calibrate, past_errors
from mortbench.models.pooling.counts import Counts
from mortbench.models.pooling.denoise import Dynamics, denoise
from mortbench.models.pooling.fit import Forecaster, PanelFit
from mortbench.models.pooling.signals import read_signals, voices


def learn(model: Model, panel: Sequence[Surface], forecaster: Forecaster) -> Callable[[Surface], Fit]:
    counts = Counts.of(panel)
    history, last = denoise(counts, Dynamics()), len(counts.years) - 1
    origins = np.array([t for t in range(last - 1, max(last - 40, -1), -2) if voices(counts, t).any()], int)
    forecasts = np.zeros((len(panel), len(origins), len(HORIZONS), len(counts.ages)))
    for column, origin in enumerate(origins):
        forecasts[:, column] = forecaster(read_signals(counts, history, origin), HORIZONS[-1])[:, HORIZONS - 1]
    spreads = calibrate(counts, history, past_errors(counts, history, origins, forecasts))
    signals = read_signals(counts, history, last)
    members = {data.fingerprint(): member for member, data in enumerate(panel)}

    def fit(data: Surface) -> Fit:
        if (member := members.get(data.fingerprint())) is None:
            return learn(model, [*panel, data], forecaster)(data)
        return PanelFit(
            model=model,
            data=data,
            notes=missing_note(np.isnan(data.rate_array)),
            denoised=np.exp(history.log_rates[member, data.years - counts.years[0]].T),
            signals=signals.of(member),
            forecaster=forecaster,
            spread=spreads[member],
        )

    return fit
