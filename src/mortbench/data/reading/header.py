"""Find a table's header and give each column its meaning.

A column holds labels, or values. The name of a value column may supply a label itself, as `Female` and `1961` do, which
is all that sets long tables, HMD files and matrices apart.
"""

import re
from dataclasses import dataclass, replace

from mortbench.data.options import LABELS, ReadOptions
from mortbench.data.reading import words
from mortbench.data.reading.labels import INVALID, TOTAL, complaint, is_total, parse_age, parse_year
from mortbench.data.reading.sheet import NoTableError, Sheet, listing, quote
from mortbench.errors import DataError

_SAMPLE_ROWS = 40
_RANK = {word: rank for rank, word in enumerate(words.LABELS)}


@dataclass(frozen=True)
class Column:
    """`role` is a label, `value`, or empty for a column that is not read. `year` and `age` are still text."""

    index: int
    name: str
    role: str = ""
    kind: str | None = None
    sex: str | None = None
    year: str = ""
    age: str = ""
    chosen: bool = False


@dataclass(frozen=True)
class Header:
    row: int
    columns: tuple[Column, ...]
    first_data_row: int | None = None

    @property
    def has_data(self) -> bool:
        return self.first_data_row is not None

    @property
    def values(self) -> list[Column]:
        return [column for column in self.columns if column.role == "value"]

    @property
    def labels(self) -> dict[str, int]:
        return {column.role: column.index for column in self.columns if column.role not in ("", "value")}

    @property
    def ignored(self) -> list[str]:
        return [quote(column.name) for column in self.columns if not column.role and column.name]


def find_header(sheet: Sheet, options: ReadOptions) -> Header | None:
    """Return the last header above the first row of data or, failing that, a header that no data seem to follow."""
    rows = list(sheet.head.items())
    best = bare = None
    for place, (index, names) in enumerate(rows):
        if best and best.first_data_row is not None and index >= best.first_data_row:
            break
        if len(names) < 2:
            continue
        below = rows[place + 1 : place + 1 + _SAMPLE_ROWS]
        sample = [cells for _, cells in below]
        # R leaves out the header cell above its row names.
        shifted = [["", *names]] if sample and len(sample[0]) == len(names) + 1 else []
        for cells in (names, *shifted):
            if (columns := _name_columns(cells, sample, options)) is None:
                continue
            header = Header(index, columns)
            first = next((row for row, data in below if _fits(header, data)), None)
            if first is not None:
                best = replace(header, first_data_row=first)
                break
            if bare is None and (sheet.delimiter != " " or 2 * len(header.ignored) < len(names)):
                bare = header
    return best or bare


def require_header(sheet: Sheet, options: ReadOptions) -> Header:
    """Return a header under which values can be read, or say what is missing."""
    header = find_header(sheet, options)
    if header is None:
        raise NoTableError(_no_header(sheet))
    where = sheet.where(header.row)
    if not header.values:
        raise NoTableError(
            f"{where}: no column holds deaths, exposures or rates. The other columns are "
            f"{listing(header.ignored) or 'none'}. Name them, as in --column deaths=NAME."
        )
    across = next((axis for axis in ("year", "age") if axis not in header.labels), None)
    seen: dict[object, Column] = {}
    for column in header.columns:
        if across and not column.role and re.match(r"[XY]?\d", column.name):
            raise DataError(f"{where}: {complaint(across, column.name)}")
        meaning = (column.kind, column.sex) if column.role == "value" else column.name
        if not column.year and not column.age and column.name:
            twin = seen.setdefault(meaning, column)
            if twin is not column and twin.role:
                raise DataError(
                    f"{where}: columns {quote(twin.name)} and {quote(column.name)} mean the same. "
                    "Remove or rename one, or choose with --column ROLE=NAME."
                )
    return header


def _no_header(sheet: Sheet) -> str:
    if not sheet.head:
        return f"{sheet.name} is empty."
    rows = list(sheet.head.items())[:20]
    index, names = max(rows, key=lambda row: (sum(words.key(cell) in _RANK for cell in row[1]), len(row[1])))
    lacking = [axis for axis in ("year", "age") if axis not in {words.LABELS.get(words.key(name)) for name in names}]
    return (
        f"{sheet.name} holds no rates or counts by age and year: found no {' and no '.join(lacking) or 'data'} column. "
        f"Row {sheet.numbers[index]} has {listing(map(quote, names), 12)}. "
        "Add a header, or name its columns, as in --column age=NAME."
    )


def _fits(header: Header, cells: list[str]) -> bool:
    texts = {role: _cell(cells, index) for role, index in header.labels.items()}
    if "year" in texts and parse_year(texts["year"]) < 0:
        return False
    return "age" not in texts or parse_age(texts["age"])[0] not in (INVALID, TOTAL)


def _cell(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _name_columns(names: list[str], sample: list[list[str]], options: ReadOptions) -> tuple[Column, ...] | None:
    columns = _one_per_label([_by_name(index, name, names, options) for index, name in enumerate(names)])
    roles = {column.role for column in columns}
    settled = _long(columns, sample, options) if {"year", "age"} <= roles else _matrix(columns, sample)
    return None if settled is None else tuple(_settle_measure(settled, sample))


def _by_name(index: int, name: str, names: list[str], options: ReadOptions) -> Column:
    for role, wanted in options.columns.items():
        if name == wanted or (wanted not in names and name and name.casefold() == wanted.strip().casefold()):
            if role in LABELS:
                return Column(index, name, role, chosen=True)
            return Column(index, name, "value", role, chosen=True)
    # The corner of a matrix may name both axes, as in age\year. The first is the one that runs down.
    if label := words.LABELS.get(words.key(words.without_symbol(re.split(r"[\\/]", name)[0]))):
        return Column(index, name, label)
    if found := words.facets(words.without_symbol(name)):
        return Column(index, name, "value", *found)
    return Column(index, name)


def _unread(column: Column) -> Column:
    return Column(column.index, column.name)


def _one_per_label(columns: list[Column]) -> list[Column]:
    winners: dict[str, Column] = {}
    for column in sorted(columns, key=lambda column: (not column.chosen, _RANK.get(words.key(column.name), 0))):
        winners.setdefault(column.role, column)
    return [
        column if column.role == "value" or winners[column.role] is column else _unread(column) for column in columns
    ]


def _known_cells(column: Column, sample: list[list[str]]) -> list[str]:
    texts = (_cell(cells, column.index) for cells in sample if len(cells) > 1)
    return [text for text in texts if text.lower() not in words.MISSING]


def _is_numeric(column: Column, sample: list[list[str]]) -> bool:
    texts = _known_cells(column, sample)
    numbers = sum(bool(re.fullmatch(r"[-+.,'\u2019\s\d]*\d([eE][-+]?\d+)?", text)) for text in texts)
    return 4 * numbers >= len(texts)


def _names_populations(column: Column, columns: list[Column], sample: list[list[str]]) -> bool:
    """Whether a column called `population` holds names rather than sizes."""
    if column.chosen or words.key(column.name) not in ("population", "pop"):
        return False
    if not _is_numeric(column, sample):
        return not any(other.role == "population" and other.chosen for other in columns)
    leads = all(column.index < other.index for other in columns if other.role in ("year", "age"))
    needed = not any(other.kind in (*words.RATES, "exposure") or other.year for other in columns)
    texts = _known_cells(column, sample)
    repeats = 0 < 2 * len(set(texts)) <= len(texts) and any(other.kind == "exposure" for other in columns)
    return repeats or (leads and not needed)


def _with_population_names(columns: list[Column], sample: list[list[str]]) -> list[Column]:
    for column in columns:
        if _names_populations(column, columns, sample):
            others = [_unread(other) if other.role == "population" else other for other in columns]
            return [Column(column.index, column.name, "population") if other is column else other for other in others]
    return columns


def _long(columns: list[Column], sample: list[list[str]], options: ReadOptions) -> list[Column]:
    columns = _with_population_names(columns, sample)
    keys = {words.key(column.name) for column in columns}
    life_table = bool(keys & {"lx", "tx"}) or ("qx" in keys and any(column.name == "dx" for column in columns))
    has_deaths = any(column.kind == "deaths" for column in columns)
    has_sex = any(column.role == "sex" for column in columns)
    chosen = {column.kind for column in columns if column.chosen}

    def settle(column: Column) -> Column:
        key = words.key(column.name)
        if column.chosen or column.role != "value":
            return column
        if len(key) == 1 and key in words.SEXES:
            if "m" in keys and keys & {"f", "w"}:
                return replace(column, kind=None, sex=words.SEXES[key])
            if not column.kind:
                return _unread(column)
        # In a life table dx counts the deaths of an imaginary cohort, and ex is the life expectancy.
        if (key in ("dx", "ndx") and life_table) or (key in ("e", "ex") and (life_table or not has_deaths)):
            return _unread(column)
        if (column.kind and column.kind in chosen) or (has_sex and column.sex in ("female", "male")):
            return _unread(column)
        return replace(
            column, kind=None if column.kind == "value" else column.kind, sex=None if has_sex else column.sex
        )

    columns = [settle(column) for column in columns]
    if any(column.kind for column in columns):
        return [_unread(column) if column.role == "value" and not column.kind else column for column in columns]
    spare = [column for column in columns if not column.role and column.name and _is_numeric(column, sample)]
    if options.kind and len(spare) == 1 and not any(column.role == "value" for column in columns):
        columns[spare[0].index] = replace(spare[0], role="value")
    return columns


def _across(column: Column, axis: str) -> Column:
    """Read a name such as `1961`, `deaths_1961` or `85+` as a value column that supplies its year or age."""
    if column.role:
        return column
    if axis == "age":
        is_age = parse_age(column.name)[0] != INVALID and not is_total(column.name)
        return replace(column, role="value", age=column.name) if is_age else column
    if parse_year(column.name) > 0:
        return replace(column, role="value", year=column.name)
    found = re.fullmatch(r"(\D+)(\d{4})", column.name)
    if found and parse_year(found[2]) > 0 and (named := words.facets(found[1])):
        kind, sex = named
        return replace(column, role="value", kind=None if kind == "value" else kind, sex=sex, year=found[2])
    return column


def _matrix(named: list[Column], sample: list[list[str]]) -> list[Column] | None:
    for across, down in (("year", "age"), ("age", "year")):
        columns = [_across(column, across) for column in named]
        spread = [column.index for column in columns if column.year or column.age]
        # A title may mention a year or an age too, but among more other words.
        if not spread or sum(bool(c.name) and not c.role for c in columns[spread[0] :]) > len(spread):
            continue
        columns = _with_population_names(columns, sample)
        columns = [_unread(c) if c.role in ("value", across) and c.index not in spread else c for c in columns]
        if any(column.role == down for column in columns):
            return columns
        corners = [
            column
            for column in columns[: spread[0]]
            if not column.role and any(_cell(cells, column.index) for cells in sample)
        ]
        if len(spread) > 1 and len(corners) == 1 and not corners[0].name[:1].isdigit():
            columns[corners[0].index] = replace(corners[0], role=down)
            return columns
    return None


def _settle_measure(columns: list[Column], sample: list[list[str]]) -> list[Column]:
    """Keep a column such as `variable` only where it says what unnamed values are."""
    unnamed = any(column.role == "value" and not column.kind for column in columns)

    def names_kinds(column: Column) -> bool:
        return unnamed and any(measure_kind(_cell(cells, column.index)) for cells in sample)

    return [_unread(column) if column.role == "measure" and not names_kinds(column) else column for column in columns]


def measure_kind(text: str) -> str | None:
    kind, sex = words.facets(text) or (None, None)
    return None if sex or kind == "value" else kind
