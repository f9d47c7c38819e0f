"""Turn a table of any layout into series: the values of one population, sex and kind, each with its age and year."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mortbench.arrays import Array
from mortbench.data.reading import limits, words
from mortbench.data.reading.context import Context
from mortbench.data.reading.header import Column, Header, measure_kind
from mortbench.data.reading.labels import complaint, parse_sex
from mortbench.data.reading.numbers import parse_values
from mortbench.data.reading.rows import column_axes, data_rows, row_axes
from mortbench.data.reading.sheet import Sheet, listing, quote
from mortbench.errors import DataError
from mortbench.files import unescape_cell

RECORD = np.dtype([("year", "i2"), ("age", "i2"), ("width", "f4"), ("value", "f8"), ("row", "i4"), ("part", "i4")])
YEAR_END = "year_end_population"


@dataclass(frozen=True)
class Origin:
    """The table that a series came from. `last_row` is 0 unless it is text, which can be cut off unseen."""

    name: str
    place: str
    vintage: str
    last_row: int
    ignored: tuple[str, ...]


@dataclass(frozen=True)
class Series:
    population: str
    sex: str
    kind: str
    records: Array
    origin: Origin
    note: str


def table_series(context: Context, notes: list[str]) -> Iterator[Series]:
    context.check()
    sheet, header = context.sheet, _without_spare_rates(context)
    rows = data_rows(sheet, header, notes)
    if header.ignored:
        notes.append(f"{sheet.name}: columns not read: {listing(header.ignored)}.")
    if sheet.encoding_unknown:
        notes.append(f"{sheet.name} is not UTF-8. No value or population name depends on its encoding.")
    values = _values(context, header, rows, notes)
    down, across = row_axes(sheet, header, rows), column_axes(header)
    years, ages = (down if axis in header.labels else across for axis in ("year", "age"))
    title = context.hmd_title
    origin = Origin(
        sheet.name,
        (title.code or title.place) if title else "",
        title.vintage if title else "",
        int(sheet.numbers[rows[-1]]) if sheet.delimiter else 0,
        tuple(header.ignored),
    )
    blocks = defaultdict(list)
    for place, column in enumerate(header.values):
        blocks[column.kind, column.sex].append(place)
    kinds: dict[str | None, str] = {}
    default_population, default_sex = context.population(), context.sex()

    for (population, row_sex, measure), members in _groups(sheet, header, rows, notes):
        for (named, column_sex), places in blocks.items():
            named = named or measure or None
            kind = kinds[named] = kinds.get(named) or context.kind(named)
            records = np.zeros((len(members), len(places)), RECORD)
            year_at, age_at = (members[:, None] if axes is down else places for axes in (years, ages))
            records["year"], closes = years.year[year_at], np.broadcast_to(years.closes[year_at], records.shape)
            records["age"], records["width"] = ages.age[age_at], ages.width[age_at]
            records["value"] = values[members][:, places] / context.unit(kind)
            records["row"] = sheet.numbers[rows[members], None]
            sex, note = (given, "") if (given := row_sex or column_sex) else default_sex
            series = Series(
                population or default_population, sex, kind, records.compress(~closes.ravel()), origin, note
            )
            if closes.any():
                if kind != "january_population":
                    where = f"{sheet.name}, row {records['row'][closes][0]}"
                    raise DataError(f"{where}: a year that ends in '-' belongs only in 1 January populations.")
                yield replace(series, kind=YEAR_END, records=records[closes])
            yield series


def _without_spare_rates(context: Context) -> Header:
    """Leave out rates beside the counts they come from: they are often per 100,000, rounded or marked up."""
    header, asked = context.header, context.options.kind
    kinds = {column.kind for column in header.values}
    if asked in words.RATES or any(column.chosen and column.kind in words.RATES for column in header.values):
        spare = {"deaths"} | ({"m", "q"} - {asked} if asked in kinds else set())
        spare |= set(words.RATES) if any(c.chosen and c.kind in words.RATES for c in header.values) else set()
    elif "deaths" in kinds and kinds & set(words.AT_RISK):
        spare = {"q", "rate"}
    else:
        spare = {"q", "rate"} if "m" in kinds else {"rate"} if "q" in kinds else set()
    columns = [Column(c.index, c.name) if c.kind in spare and not c.chosen else c for c in header.columns]
    return replace(header, columns=tuple(columns))


def _values(context: Context, header: Header, rows: Array, notes: list[str]) -> Array:
    flagged = any(words.key(column.name).startswith("geo") for column in header.columns)
    columns = header.values
    kinds = [column.kind for column in columns]
    counted = "deaths" in kinds and bool(set(kinds) & set(words.AT_RISK))
    spare = np.array([counted and column.kind == "m" and not column.chosen for column in columns])
    values = np.full((len(rows), len(columns)), np.nan)

    def parse(wanted_rows: Array, wanted: Array) -> None:
        chosen = [column for column, keep in zip(columns, wanted, strict=True) if keep]
        block = parse_values(context.sheet, rows[wanted_rows], chosen, context.options.decimal, flagged, notes)
        values[np.ix_(wanted_rows, wanted)] = block

    parse(np.ones(len(rows), bool), ~spare)
    if spare.any():
        # One table may hold counts for some populations and rates alone for others, as `inspect --csv` writes it.
        notes.append(f"{context.sheet.name}: where there are counts, the column of rates is not read.")
        if (uncounted := np.isnan(values[:, np.array(kinds) == "deaths"]).all(axis=1)).any():
            parse(uncounted, spare)
    return values


def _groups(sheet: Sheet, header: Header, rows: Array, notes: list[str]) -> Iterator[tuple[list[str], Array]]:
    """Yield each combination of population, sex and measure, with the places in `rows` that hold it."""
    parsers: dict[str, Callable[[str], str | None]] = {
        "population": lambda text: unicodedata.normalize("NFC", " ".join(unescape_cell(text).split())) or None,
        "sex": parse_sex,
        "measure": lambda text: measure_kind(text) or "unknown",
    }
    names, codes = [], []
    for role, parse in parsers.items():
        if role not in header.labels:
            names.append([""])
            codes.append(np.zeros(len(rows), int))
            continue
        texts, held = sheet.distinct(rows, header.labels[role])
        limits.check(sheet.name, len(texts), limits.SERIES, f"different values of {role}")
        parsed = [parse(text) for text in texts]
        for place, (text, meaning) in enumerate(zip(texts, parsed, strict=True)):
            if meaning is None:
                fault = complaint(role, text)
            elif role == "population" and sheet.encoding_unknown and not text.isascii():
                fault = (
                    f"the file is not UTF-8, so the name {quote(text)} may be misread. "
                    "Give its encoding, such as --encoding cp1252 for Western Windows."
                )
            else:
                continue
            raise DataError(f"{sheet.where(rows[np.argmax(held == place)])}: {fault}")
        if role != "population" and "unknown" in parsed:
            unread = [quote(text) for text, meaning in zip(texts, parsed, strict=True) if meaning == "unknown"]
            notes.append(f"{sheet.name}: rows whose {role} is {listing(unread)} are not read.")
        meanings = {str(meaning): place for place, meaning in enumerate(parsed)}
        names.append([str(meaning) for meaning in parsed])
        codes.append(np.array([meanings[meaning] for meaning in names[-1]])[held])
    group = np.ravel_multi_index(codes, [len(each) for each in names])
    order = np.argsort(group, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        labels = [each[held[members[0]]] for each, held in zip(names, codes, strict=True)]
        if "unknown" not in labels[1:]:
            yield labels, members
