"""The reader's options as command-line flags, shared by every command that takes data."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

PREFIX = "read_"


def add_read_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading files", "Needed only where a file does not describe itself.")

    def add(flag: str, option: str, **settings: Any) -> None:
        group.add_argument(flag, dest=PREFIX + option, **settings)

    kinds = "deaths, exposure, initial_exposure, population_size, m or q"
    roles = f"the column for a role; repeatable. Roles: population, sex, year, age, {kinds}"
    add("--column", "columns", action="append", type=_pair, metavar="ROLE=NAME", help=roles)
    add("--sheet", "sheets", action="append", metavar="NAME", help="a sheet of a workbook; repeatable")
    add("--kind", "kind", metavar="KIND", help=f"what the values are: {kinds}")
    add("--exposure-type", "exposure_type", choices=("central", "initial"), help="default: central")
    add("--counted-in", "population_date", choices=("january", "midyear"), help="the date of population sizes")
    add("--per", "per", type=float, metavar="N", help="the base of the rates, such as 1000 or 100000")
    add("--encoding", "encoding", metavar="NAME", help="the encoding of text files, such as cp1252")
    add("--decimal", "decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--label-population", "population", metavar="NAME", help="the name of a table without a population column")
    add("--label-sex", "sex", choices=("female", "male", "total"), help="the sex of a table that gives none")


def read_options(args: Namespace) -> dict[str, Any]:
    """Return the options that were given, as keywords of `mortbench.read`."""
    given = {
        name.removeprefix(PREFIX): value
        for name, value in vars(args).items()
        if name.startswith(PREFIX) and value is not None
    }
    if "columns" in given:
        given["columns"] = dict(given["columns"])
    return given


def _pair(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"write ROLE=NAME, as in deaths=Dx, not {text!r}")
    return role.strip(), name
