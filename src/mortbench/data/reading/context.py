"""What titles, sheet names and file names say about a table whose columns do not say it."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath

from mortbench.data.options import ReadOptions
from mortbench.data.reading import hmd, words
from mortbench.data.reading.header import Header
from mortbench.data.reading.sheet import Sheet, quote
from mortbench.errors import DataError

_PER = re.compile(r"\bper (10*([,. ]?000)+|thousand|mille|million|cent)\b", re.I)
_THOUSANDS = re.compile(r"(\bin |\()(thousands|millions|'?000s?)\b\)?", re.I)
_LIFE_TABLE_SEX = {"fltper": "female", "mltper": "male", "bltper": "total"}


@dataclass(frozen=True)
class Context:
    """A table and its surroundings. `only_file` and `only_table` say if it is alone in the read and in its file."""

    sheet: Sheet
    header: Header
    path: PurePosixPath
    options: ReadOptions
    only_file: bool
    only_table: bool
    lettered: bool
    """Whether a file or sheet has F at the end of its name. M then means male, not the central rate."""

    @cached_property
    def titles(self) -> list[str]:
        head = self.sheet.head
        lines = [" ".join(filter(None, cells)) for index, cells in head.items() if index < self.header.row]
        for column in self.header.columns:
            if words.key(column.name) in ("dataflow", "structureid") and self.header.first_data_row is not None:
                lines += head[self.header.first_data_row][column.index : column.index + 1]
            elif column.role in ("age", "year") and words.kind_in(column.name):
                lines.append(column.name)
        return self.sheet.title.splitlines() + lines

    @cached_property
    def hmd_title(self) -> hmd.Title | None:
        return hmd.parse_title(self.titles)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.path.name.removesuffix(".gz")).stem

    @property
    def is_hmd(self) -> bool:
        """Whether the table follows HMD's conventions, with or without its title."""
        by_sex = [column.sex for column in self.header.values] == ["female", "male", "total"]
        item = hmd.item(self.path.name)
        return bool(self.hmd_title or (item and ("_" in item or (by_sex and self.sheet.delimiter == " "))))

    @property
    def vintage(self) -> str:
        if self.hmd_title:
            return self.hmd_title.vintage
        found = re.search(r"Last update: (\S+)", self.sheet.title)
        return found[1] if found else ""

    def check(self) -> None:
        """Refuse HMD tables that look like period data by age and year, but are not."""
        title, item = self.hmd_title, hmd.item(self.path.name) or ""
        if (title and re.search(r"\( ?cohort", title.rest, re.I)) or re.match(r"c|.ltcoh", item):
            raise DataError(f"{self.sheet.name} is by year of birth. Use the period files, such as Deaths_1x1.txt.")
        named = words.kind_in(item)
        if title and {named, title.kind} == {"deaths", "exposure"}:
            raise DataError(
                f"{self.sheet.name}, row 1: the title says {title.statistic}, but the name says {named}. "
                "The files seem swapped."
            )

    def kind(self, named: str | None) -> str:
        """Return the kind of a column's values. `named` is what the column's own name says."""
        options = self.options
        kind = named or self._stated_kind()
        alone = self.only_file and self.only_table
        if options.kind and named in (None, "rate"):
            both_rates = kind in words.RATES and options.kind in words.RATES
            kind = options.kind if kind is None or both_rates or (alone and not named) else kind
        elif named == "rate" and (stated := self._stated_kind()) in ("m", "q"):
            kind = stated
        if kind is None:
            raise DataError(
                f"{self.sheet.name} does not say what its values are. Give --kind m (central death rates) or --kind q "
                "(probabilities of death). Counts need two files or sheets, with deaths and exposure in their names."
            )
        if kind == "exposure" and options.exposure_type == "initial":
            return "initial_exposure"
        if kind in ("population_size", "january_population"):
            said = "january_population" in (kind, self._stated_kind()) or self.is_hmd
            january = options.population_date == "january" if options.population_date else said
            return "january_population" if january else "population_size"
        return kind

    def unit(self, kind: str) -> float:
        """Return what to divide values by. A title that speaks of other units must not pass unheeded."""
        if kind in words.RATES and self.options.per:
            return self.options.per
        if found := (_PER if kind in words.RATES else _THOUSANDS).search(" ".join(self.titles)):
            advice = "Give that base with --per." if kind in words.RATES else "Give whole counts, under another title."
            raise DataError(f"{self.sheet.name}: the title says {quote(found[0])}. {advice}")
        return 1

    def _stated_kind(self) -> str | None:
        if self.hmd_title:
            return self.hmd_title.kind
        titled = next(filter(None, map(words.kind_in, self.titles)), None)
        tab, stem = (
            None if self.lettered and words.key(name) == "m" else words.kind_in(name)
            for name in (self.sheet.tab, self.stem)
        )
        named = tab or (stem if self.only_table or not titled else None)
        if (named == "deaths" and titled in words.RATES) or {named, titled} == {"m", "q"}:
            return None
        if (named, titled) in (("population_size", "january_population"), ("rate", "m"), ("rate", "q")):
            return titled
        return named or titled or (None if self.only_file else words.kind_in(self.path.parent.name))

    def sex(self) -> tuple[str, str]:
        """Return the sex of a table without sex columns, and a note on where it came from."""
        if self.options.sex and self.only_file and self.only_table:
            return self.options.sex, ""
        if self.hmd_title and (sex := words.sex_in(self.hmd_title.rest)):
            return sex, ""
        if sex := _LIFE_TABLE_SEX.get((hmd.item(self.path.name) or "")[:6]):
            return sex, ""
        for text in (self.sheet.tab, " ".join(self.titles), self.stem):
            if sex := words.sex_in(text):
                return sex, f"The sex is taken from {quote(text)}."
        for text in (self.sheet.tab, self.stem):
            if self.lettered and (letter := words.last_word(text)) in ("f", "m"):
                return words.SEXES[letter], f"The sex is taken from {quote(text)}."
        if self.options.sex:
            return self.options.sex, ""
        return "total", "The data name no sex, so they count as total; --label-sex gives one."

    def population(self) -> str:
        """Return the name of a table without a population column. Tables that belong together get the same name."""
        if self.options.population:
            return self.options.population
        title, folder = self.hmd_title, hmd.population_folder(self.path).name or "data"
        if self.is_hmd:
            by_path = hmd.code_in_path(self.path) if hmd.item(self.path.name) else None
            # Among several subfolders, the user's own names are what keeps unlisted places apart.
            below = hmd.population_folder(PurePosixPath(self.sheet.file)).name == folder
            if name := by_path or (title and (title.code or (folder if below else title.place))):
                return name
        if not self.only_table and (name := words.residue(self.sheet.tab)):
            return name
        if hmd.item(self.path.name):
            return folder
        return self.stem if self.only_file else words.residue(self.stem) or folder
