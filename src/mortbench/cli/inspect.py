"""Show what was read from a file, a folder or a zip."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mortbench.cli.read_options import add_read_options, read_options


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a file, a folder or a zip")
    parser.add_argument("--csv", action="store_true", help="print population,sex,year,age,deaths,exposure,m")
    add_read_options(parser)


def run(args: Namespace) -> int:
    from mortbench.data.reader import read
    from mortbench.files import csv_text

    print(csv_text(read(args.path, **read_options(args)).to_frame()), end="", file=sys.stdout)
    return 0
