"""Read mortality data from files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortbench.data.dataset import Dataset, Input
from mortbench.data.options import parse_options
from mortbench.data.surface import SEXES, Surface
from mortbench.errors import DataError
from mortbench.files import file_sha256


def source_files(path: str | Path) -> list[Path]:
    """Return the files that a read of this path looks at."""
    path = Path(path)
    if not path.exists():
        raise DataError(f"{path} does not exist.")
    return [path] if path.is_file() else sorted(path.rglob("*_1x1.txt"))


def read(source: Any, **options: Any) -> Dataset:
    """Read HMD folders or a long CSV."""
    parse_options(options)
    path, surfaces = Path(source), []
    files = source_files(path)
    if path.is_file():
        table = pd.read_csv(path)
        if "deaths" not in table:
            table["deaths"] = table["rate"] * table["exposure"]
        for sex, part in table.groupby(table.get("sex", np.full(len(table), "total"))):
            d, e = (part.pivot(index="age", columns="year", values=name) for name in ("deaths", "exposure"))
            surfaces.append(Surface.from_counts(d, e, d.index, d.columns, population=path.stem, sex=sex))
    for folder in sorted({file.parent for file in files if file != path}):
        d, e = (
            pd.read_csv(folder / f"{name}_1x1.txt", sep=r"\s+", skiprows=2, na_values=".")
            for name in ("Deaths", "Exposures")
        )
        for sex in SEXES:
            grids = [table[sex.title()].to_numpy().reshape(-1, 111).T for table in (d, e)]
            labels = {"population": folder.name, "sex": sex, "widths": [1] * 110 + [np.inf]}
            surfaces.append(Surface.from_counts(grids[0], grids[1], range(111), d["Year"].unique(), **labels))
    base = path if path.is_dir() else path.parent
    return Dataset(tuple(surfaces), tuple(Input(str(f.relative_to(base)), file_sha256(f)) for f in files))
