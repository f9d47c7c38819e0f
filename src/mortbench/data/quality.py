"""What a surface holds and what it lacks."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mortbench.data.surface import Surface


def describe(surface: Surface) -> dict[str, Any]:
    """Return one flat row. A cell is missing when it has no rate, which includes cells with zero exposure."""
    rates = surface.rate_array
    missing = np.isnan(rates)
    return {
        "population": surface.population,
        "sex": surface.sex,
        "first_year": int(surface.years[0]),
        "last_year": int(surface.years[-1]),
        "first_age": int(surface.ages[0]),
        "last_age": surface.last_age,
        "open_age": surface.open_age,
        "kind": "counts" if surface.has_counts else "rates",
        "cells": rates.size,
        "missing_cells": int(missing.sum()),
        "zero_deaths": int(np.sum(rates == 0)),
        "zero_exposure": int(np.sum(surface.counts()[1] == 0)) if surface.has_counts else 0,
        "deaths_above_exposure": int(np.sum(np.greater(*surface.counts()))) if surface.has_counts else 0,
        "missing_years": runs(surface.years[missing.all(axis=0)]),
        "notes": " ".join(surface.notes),
    }


def runs(numbers: Iterable[int]) -> str:
    """Write whole numbers as ranges, such as `1914-1918, 1940`."""
    ordered = np.unique(np.fromiter(numbers, int))
    parts = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1) if ordered.size else []
    return ", ".join(str(part[0]) if part.size == 1 else f"{part[0]}-{part[-1]}" for part in parts)
