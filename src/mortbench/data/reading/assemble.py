"""Join the deaths, exposures and rates of one population and sex into a Surface."""

from dataclasses import replace

import numpy as np

from mortbench.arrays import Array
from mortbench.data.quality import runs
from mortbench.data.reading import words
from mortbench.data.reading.grid import Grid, build_grid
from mortbench.data.reading.labels import age_label
from mortbench.data.reading.series import YEAR_END, Series
from mortbench.data.surface import Surface
from mortbench.errors import DataError

NAMES = {
    "deaths": "deaths",
    "exposure": "exposures",
    "initial_exposure": "initial exposures",
    "population_size": "population sizes",
    "january_population": "1 January populations",
    YEAR_END: "year-end populations",
    "m": "central death rates",
    "q": "probabilities of death",
    "rate": "rates",
}


class IncompleteError(DataError):
    """Deaths without exposures, or exposures without deaths."""


def assemble(population: str, sex: str, series: dict[str, list[Series]], preferred: set[str]) -> Surface | None:
    """Return the surface, or None if every value is missing. `preferred` holds the kinds that the user asked for."""
    notes = [part.note for parts in series.values() for part in parts if part.note]
    held = [kind for kind, parts in series.items() if any(np.isfinite(p.records["value"]).any() for p in parts)]

    def best(*kinds: str) -> tuple[str, Grid] | tuple[None, None]:
        for kind in sorted((kind for kind in kinds if kind in held), key=lambda kind: kind not in preferred):
            if grid := build_grid(series[kind], notes):
                return kind, grid
        return None, None

    risk_kind, at_risk = best(*words.AT_RISK)
    kind, grid = best("deaths", *words.RATES) if at_risk else best(*words.RATES)
    if kind is None or grid is None:
        if not held:
            return None
        lacking = "exposures or population sizes" if "deaths" in held and not at_risk else "deaths or rates"
        raise IncompleteError(
            f"{series[held[0]][0].origin.name} holds {NAMES[held[0]]} of {population} ({sex}), but the {lacking} by "
            "age are missing. Read a folder, zip or workbook that holds both, or name a column with --column ROLE=NAME."
        )
    notes += [
        f"The {NAMES[other]} are not needed and not read." for other in held if other not in (kind, risk_kind, YEAR_END)
    ]
    if kind == "rate" and risk_kind in (None, "initial_exposure"):
        raise DataError(
            f"{grid.name} holds rates, but does not say which. Give --kind m for central death rates (deaths over "
            "person-years) or --kind q for probabilities of death."
        )
    if kind != "deaths":
        _check_rates(grid, kind)
    if at_risk is None or risk_kind is None:
        values = _central_rates(grid, kind, notes)
        return Surface.from_rates(values, grid.ages, grid.years, **_labels(population, sex, grid, notes))

    _check_same_population(grid, at_risk, notes)
    if risk_kind in ("exposure", "initial_exposure"):
        _check_lined_up(grid, at_risk)
        exposure = at_risk.final(notes)
    else:
        year_end = build_grid(series[YEAR_END], []) if YEAR_END in held else None
        grid, exposure = _from_population(grid, kind, at_risk, risk_kind, year_end, notes)
    deaths = _deaths(grid, kind, exposure, risk_kind, notes)
    _check_not_swapped(grid, at_risk, deaths, exposure)
    if risk_kind == "initial_exposure":
        notes.append("Central exposure is derived as initial exposure minus half of the deaths.")
        exposure = exposure - deaths / 2
        if (exposure < 0).any():
            raise DataError(f"{grid.first(exposure < 0)}: the deaths are more than twice the initial exposure.")
    return Surface.from_counts(deaths, exposure, grid.ages, grid.years, **_labels(population, sex, grid, notes))


def _labels(population: str, sex: str, grid: Grid, notes: list[str]) -> dict[str, object]:
    return {"population": population, "sex": sex, "widths": grid.widths, "notes": tuple(dict.fromkeys(notes))}


def _check_rates(grid: Grid, kind: str) -> None:
    high = grid.values > 1
    advice = "If the rates are per 1,000 or per 100,000, give --per 1000 or --per 100000."
    if kind == "q" and high.any():
        raise DataError(f"{grid.first(high)}: a probability of death cannot be above 1. {advice}")
    # Real central rates pass 1 only at the highest ages.
    young = (grid.ages < 90)[:, None] & ~np.isnan(grid.values)
    if (high & young).sum() > 0.05 * young.sum() or np.nanmedian(grid.values) > 5:
        raise DataError(f"{grid.first(high)}: the death rates are above 1 here and in many other cells. {advice}")


def _central_rates(grid: Grid, kind: str, notes: list[str]) -> Array:
    values = grid.final(notes)
    if kind != "q":
        return values
    notes.append("Rates are derived from q as m = -log(1 - q) / width.")
    certain = values == 1
    unbounded = np.isinf(grid.widths)[:, None] & (values < 1)
    if certain.any():
        notes.append(f"{certain.sum()} cells with q = 1 have no finite rate and are missing.")
    if unbounded.any():
        notes.append("The q of the open age group gives no rate, so that group is missing.")
    return np.asarray(-np.log1p(-np.where(certain | unbounded, np.nan, values)) / grid.widths[:, None])


def _deaths(grid: Grid, kind: str, exposure: Array, risk_kind: str, notes: list[str]) -> Array:
    if kind == "deaths":
        return grid.final(notes)
    if risk_kind != "initial_exposure":
        notes.append("Deaths are derived as central rate times exposure.")
        return np.asarray(_central_rates(grid, kind, notes) * exposure)
    if kind == "q" and np.all(grid.widths[:-1] == 1):
        notes.append("Deaths are derived as q times initial exposure.")
        return np.asarray(grid.final(notes) * exposure)
    notes.append("Deaths are derived as initial exposure times m / (1 + m / 2).")
    rates = _central_rates(grid, kind, notes)
    return np.asarray(exposure * rates / (1 + rates / 2))


def _extent(grid: Grid) -> str:
    first, last = (age_label(grid.ages[end], grid.widths[end]) for end in (0, -1))
    return (
        f"{grid.name} has {len(grid.ages)} ages from {first} to {last} in {runs(grid.years[grid.present.any(axis=0)])}"
    )


def _check_same_population(grid: Grid, at_risk: Grid, notes: list[str]) -> None:
    one, other = grid.origins[0], at_risk.origins[0]
    if one.place and other.place and words.key(one.place) != words.key(other.place):
        raise DataError(
            f"{one.name}, row 1: the title names {one.place}, but that of {other.name} names {other.place}."
        )
    if one.vintage and other.vintage and one.vintage != other.vintage:
        notes.append(f"{one.name} is dated {one.vintage}, but {other.name} is dated {other.vintage}.")


def _check_lined_up(grid: Grid, at_risk: Grid) -> None:
    for one, other in ((grid, at_risk), (at_risk, grid)):
        matched = np.zeros(one.values.shape, bool)
        ages, years = np.isin(one.ages, other.ages), np.isin(one.years, other.years)
        shared = np.ix_(np.isin(other.ages, one.ages), np.isin(other.years, one.years))
        # An open last group that only one file marks as open is still the same group.
        alike = (one.widths[ages] == other.widths[shared[0][:, 0]]) | (
            (one.ages[ages] == one.ages[-1]) & (one.ages[-1] == other.ages[-1])
        )
        matched[np.ix_(ages, years)] = other.present[shared] & alike[:, None]
        if (alone := one.present & ~matched).any():
            raise DataError(
                f"{one.first(alone)} has no counterpart in {other.name}, so the two do not line up; one may be cut "
                f"off. {_extent(one)}, and {_extent(other)}."
            )


def _check_not_swapped(grid: Grid, at_risk: Grid, deaths: Array, exposure: Array) -> None:
    compared = (deaths > 0) & (exposure > 0)
    above = compared & (deaths >= exposure)
    young = (grid.ages < 90)[:, None]
    # At the highest ages deaths often do exceed the exposure, so those count only where there are no others.
    among, share = (young, 0.5) if (compared & young).any() else (~young, 0.9)
    if (above & among).sum() > share * (compared & among).sum():
        raise DataError(
            f"{grid.first(above & among)}: deaths are not below the exposure in {at_risk.name}, here and in most other "
            "cells. Deaths and exposures seem swapped, or the exposures are in thousands."
        )


def _from_population(
    grid: Grid, kind: str, counts: Grid, risk_kind: str, year_end: Grid | None, notes: list[str]
) -> tuple[Grid, Array]:
    """Return the deaths or rates on the cells that the population counts cover, and the exposure of those cells."""
    apart = DataError(f"Deaths and population do not line up: {_extent(grid)}, and {_extent(counts)}.")
    edges = [np.append(one.ages, one.ages[-1] + one.widths[-1]) for one in (grid, counts)]
    if np.array_equal(grid.ages, counts.ages):
        edges[1] = edges[0]
    bounds = np.intersect1d(edges[0], edges[1])
    if len(bounds) < 2 or (kind != "deaths" and not np.array_equal(bounds, edges[0])):
        raise apart
    ages, widths = bounds[:-1].astype(int), np.diff(bounds)
    if not all(np.array_equal(bounds, each) for each in edges):
        first, last = age_label(ages[0], widths[0]), age_label(ages[-1], widths[-1])
        notes.append(
            f"Deaths and population differ in their ages; both are put on {len(ages)} groups, {first} to {last}."
        )

    def sizes(source: Grid, years: Array) -> Array:
        fitted = source if np.array_equal(source.ages, ages) else source.pooled(ages, widths)
        return replace(fitted, widths=widths).during(years).final(notes)

    exposure = sizes(counts, grid.years)
    if risk_kind == "january_population":
        notes.append("Exposure is derived as the mean of the populations on 1 January of the year and of the next.")
        closing = sizes(counts, grid.years + 1)
        if year_end is not None and np.array_equal(year_end.ages, counts.ages):
            changed = np.isin(grid.years + 1, year_end.years[year_end.present.any(axis=0)])
            closing = np.where(changed, sizes(year_end, grid.years + 1), closing)
        exposure = (exposure + closing) / 2
    else:
        notes.append("The population is taken as mid-year, and so as the exposure; --counted-in january changes that.")
    grid = grid if np.array_equal(grid.ages, ages) else grid.pooled(ages, widths)
    covered = np.flatnonzero((~np.isnan(exposure + grid.values)).any(axis=0))
    if not covered.size:
        raise apart
    kept = slice(covered[0], covered[-1] + 1)
    if left := runs(np.setdiff1d(grid.years, grid.years[kept])):
        notes.append(f"{left}: left out for want of deaths or population.")
    return grid.during(grid.years[kept]), exposure[:, kept]
