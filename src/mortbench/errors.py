"""The errors that mortbench raises on purpose. The command line prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class MortbenchError(ValueError):
    """Something that the user can put right. The message names the cause."""


class DataError(MortbenchError):
    """Data that cannot be read, or a selection that the data do not hold."""


class DownloadError(MortbenchError):
    """A source that could not be fetched."""


class ConfigError(MortbenchError):
    """A campaign, model name or option that is not valid."""


class FitError(MortbenchError):
    """A fit or forecast that was tried and failed."""


class NotApplicableError(FitError):
    """A model or method that does not apply to these data. Campaigns list it as skipped."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the nearest choice, or lists them when none is near."""
    known = sorted(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    near = get_close_matches(word.lower(), by_lower_case, n=1)
    if near:
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"Choose from: {', '.join(known[:40])}{', ...' if len(known) > 40 else ''}."
