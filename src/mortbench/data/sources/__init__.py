"""Data providers: `fetch` downloads into the cache and `load` reads from it."""

from collections.abc import Sequence
from pathlib import Path

from mortbench.data.dataset import Dataset
from mortbench.data.sources.base import Source
from mortbench.data.sources.eurostat import Eurostat
from mortbench.data.sources.hmd import Chmd, Hmd, Jmd
from mortbench.data.sources.soa import Pymort
from mortbench.errors import DownloadError, suggest

SOURCES: dict[str, Source] = {source.name: source for source in (Hmd(), Jmd(), Chmd(), Eurostat(), Pymort())}


def fetch(source: str, populations: Sequence[str] = (), *, refresh: bool = False) -> list[Path]:
    """Download the populations that the cache lacks, or all of them with `refresh`, and return their files."""
    provider = _provider(source)
    return provider.fetch(provider.codes(populations), refresh)


def load(source: str, populations: Sequence[str] = ()) -> Dataset:
    """Read what `fetch` cached, without the network."""
    provider = _provider(source)
    return provider.load(provider.codes(populations))


def _provider(name: str) -> Source:
    if name not in SOURCES:
        raise DownloadError(f"There is no source {name!r}. {suggest(name, SOURCES)}")
    return SOURCES[name]
