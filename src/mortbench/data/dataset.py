"""The Dataset: every surface that one source holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from mortbench.data.surface import Surface
from mortbench.errors import DataError, suggest


@dataclass(frozen=True)
class Input:
    """A file that data came from. `name` is relative to the path that was read; `vintage` is the provider's date."""

    name: str
    sha256: str
    vintage: str = ""


@dataclass(frozen=True, repr=False)
class Dataset:
    """Surfaces by population and sex, with the files behind them and notes on how they were read."""

    surfaces: tuple[Surface, ...]
    inputs: tuple[Input, ...] = ()
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Surface]:
        return iter(self.surfaces)

    def __len__(self) -> int:
        return len(self.surfaces)

    def __repr__(self) -> str:
        return f"Dataset({'; '.join(map(repr, self.surfaces[:6]))}{'; ...' if len(self) > 6 else ''})"

    @property
    def populations(self) -> list[str]:
        return sorted({surface.population for surface in self})

    def select(
        self,
        population: str | None = None,
        *,
        sex: str | None = None,
        ages: tuple[int, int] | None = None,
        years: tuple[int, int] | None = None,
    ) -> Surface:
        """Return one surface. The population and the sex may be left out where there is only one."""
        found = list(self.surfaces)
        for key, wanted in (("population", population), ("sex", sex)):
            choices = sorted({getattr(surface, key) for surface in found})
            if wanted is None and len(choices) > 1:
                raise DataError(f"The data hold more than one {key}. Name one of: {', '.join(choices)}.")
            if wanted is not None and wanted not in choices:
                raise DataError(f"The data hold no {key} {wanted!r}. {suggest(str(wanted), choices)}")
            found = [surface for surface in found if wanted in (None, getattr(surface, key))]
        return found[0].select(ages=ages, years=years)

    def to_frame(self) -> pd.DataFrame:
        """Return a long table with the columns population, sex, year, age, deaths, exposure and m."""
        return pd.concat([surface.to_frame() for surface in self], ignore_index=True)
