"""Parse the ways in which years, ages and sexes are written."""

import math
import re
import unicodedata
from functools import lru_cache

from mortbench.data.reading import limits, words
from mortbench.data.reading.sheet import quote

INVALID, TOTAL, UNKNOWN, OPEN = -1, -2, -3, -4
"""Stand-ins for a year or an age. OPEN is an open age group that does not say where it starts."""

_TOTAL = re.compile(r"(grand|sub)?total.*|all(ages|years)?|sum|overall|insgesamt|summe")
_UNKNOWN = {"unk", "unknown", "ns", "notstated", "unspecified", "ageunknown", "unknownage"}
_UNITS = re.compile(r"\b(aged?|of|old)\b|(?<![a-z])(years?|yrs?|y|ans?|jahre?|anos?|anni)(?![a-z])|^x(?=\d)")
_YEAR = re.compile(
    r"(?:x|y|yr|year ?)?(\d)[,. ']?(\d{3})(?:[.,]0+|-01-01(?:[ t]00:00:00)?| ?\*+| ?p| ?\(prov.*\))?[+-]?"
)


def _plain(text: str) -> str:
    # Normalising would turn a raised footnote mark into a digit.
    unmarked = re.sub(r"[\u00b2\u00b3\u00b9\u2070-\u2079]", "", text[:100])
    dashed = re.sub(r"[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", unmarked))
    return " ".join(dashed.casefold().replace("_", " ").lstrip("'").split())


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(words.key(text)))


@lru_cache(maxsize=4096)
def parse_year(text: str) -> int:
    if found := _YEAR.fullmatch(_plain(text)):
        year = int(found[1] + found[2])
        return year if limits.FIRST_YEAR <= year <= limits.LAST_YEAR else INVALID
    return TOTAL if is_total(text) else INVALID


@lru_cache(maxsize=4096)
def parse_age(text: str) -> tuple[int, float]:
    """Return the start and the width of an age group. The width is 0 for a bare number, which does not state it."""
    name = words.key(text)
    if is_total(text):
        return TOTAL, 0
    if name in _UNKNOWN:
        return UNKNOWN, 0
    if name in ("yopen", "openendedageclass"):
        return OPEN, math.inf
    label = " ".join(_UNITS.sub(" ", _plain(text)).split())
    start, width = INVALID, 0.0
    if found := re.fullmatch(r"(\d+)(?:[.,]0+)?", label):
        start = int(found[1])
    elif found := re.fullmatch(r"(?:<|lt|under|less than) ?(\d+)", label):
        start, width = 0, int(found[1]) or -1
    elif found := re.fullmatch(r"(\d+) ?(?:-|to) ?(\d+)", label):
        start, width = int(found[1]), int(found[2]) - int(found[1]) + 1 or -1
    elif found := re.fullmatch(
        r"(\d+) ?(?:\+|plus|(?:and|or|&|et|und) (?:over|older|above|up|more|plus|mehr))|(?:>=|\u2265|ge) ?(\d+)", label
    ):
        start, width = int(found[1] or found[2]), math.inf
    if width < 0 or start + (width if width < math.inf else 0) > limits.LAST_AGE:
        return INVALID, 0
    return start, width


def parse_sex(text: str) -> str | None:
    """Return female, male, total or unknown, and None for any other text."""
    name = words.key(text)
    return "unknown" if name in _UNKNOWN or name == "u" else words.SEXES.get(name)


def age_label(start: int, width: float) -> str:
    return f"{start}+" if math.isinf(width) else f"{start}-{start + int(width) - 1}" if width > 1 else str(start)


def complaint(label: str, text: str) -> str:
    """Say why a cell is not a valid year, age, sex or population."""
    if not text:
        return f"the {label} is empty. Fill it in on every row."
    if label == "sex":
        return f"{quote(text)} is not a sex. Write female, male or total (F, M or T); numeric codes differ by source."
    if label == "year" and re.fullmatch(r"\d{4} ?[-/] ?\d{2,4}", _plain(text)):
        return (
            f"{quote(text)} is a period of several years. The models need single years, as in HMD's 1x1 or 5x1 files."
        )
    if label == "year":
        return f"{quote(text)} is not a year from {limits.FIRST_YEAR} to {limits.LAST_YEAR}."
    if re.match(r"\d{4}-\d\d-\d\d|\d\d?[-. ][a-z]{3}\.?$|[a-z]{3}[- ]\d\d$|\d\d?/\d\d?/\d+", _plain(text)):
        return f"the age {quote(text)} is a date. Spreadsheets turn groups such as 1-4 into dates: save them as text."
    return f"{quote(text)} is not an age. Write whole years up to {limits.LAST_AGE}, such as 65, 1-4 or 110+."
