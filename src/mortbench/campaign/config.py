"""The campaign file: its schema, and loading it."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from mortbench.data.options import ReadOptions
from mortbench.data.sources import SOURCES
from mortbench.errors import ConfigError, suggest
from mortbench.files import slug
from mortbench.models.core import registry
from mortbench.models.core.model import GroupModel, Model
from mortbench.validation import explain

_PACKAGE = Path(__file__).resolve().parents[1]
WORKFLOW = _PACKAGE / "workflow" if (_PACKAGE / "workflow" / "Snakefile").exists() else _PACKAGE.parents[1]
"""The folder with the Snakefile: inside the package when it came from a wheel, and otherwise the checkout."""


def parse_range(value: Any) -> Any:
    """Turn "60-89" into a pair. Anything else is left for validation."""
    if not isinstance(value, str):
        return value
    if not (found := re.fullmatch(r"\s*(\d+)\s*-\s*(\d+)\s*", value)):
        raise ValueError(f"write a range as 60-89, not {value!r}")
    return int(found[1]), int(found[2])


def _rising(pair: tuple[int, int]) -> tuple[int, int]:
    if not 0 <= pair[0] <= pair[1]:
        raise ValueError(f"the range {pair[0]}-{pair[1]} runs backwards")
    return pair


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if repeated := [value for position, value in enumerate(values) if value in values[:position]]:
        raise ValueError(f"{repeated[0]!r} appears twice")
    return values


Range = Annotated[
    tuple[int, int], BeforeValidator(parse_range, json_schema_input_type=str | tuple[int, int]), AfterValidator(_rising)
]
Year = Annotated[int, Field(ge=1000, le=2999)]
Horizon = Annotated[int, Field(ge=1, le=150)]
Text = Annotated[str, Field(min_length=1, max_length=200)]
_SOME = (Field(min_length=1), AfterValidator(_distinct))


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Data(Section):
    source: Literal["hmd", "jmd", "chmd", "eurostat", "pymort"] | None = Field(None, description="What to download.")
    path: str | None = Field(None, description="A local file, folder or zip. It takes the place of the source.")
    read: ReadOptions = Field(ReadOptions(), description="Options for reading local data.")
    credit: str | None = Field(None, description="The credit line of the report, for local data.")


class Entry(Section):
    """One competitor: a model with its options, or a file of forecasts made elsewhere."""

    name: Text | None = Field(None, description="A model's name, `package.module:Class` or `file.py:Class`.")
    label: Text = Field("", description="Its name in the results. The default is the model's name.")
    options: dict[str, Any] = {}
    groups: tuple[tuple[Text, ...], ...] = Field((), description="Populations that are fitted together. Default: all.")
    forecasts: str | None = Field(None, description="A CSV or Parquet file of forecasts, in place of a name.")

    @model_validator(mode="before")
    @classmethod
    def _with_label(cls, value: Any) -> Any:
        value = {"name": value} if isinstance(value, str) else value
        if isinstance(value, Mapping) and not value.get("label"):
            default = str(value.get("name") or Path(str(value.get("forecasts") or "model")).stem)
            return {**value, "label": default.rsplit(":", 1)[-1]}
        return value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.name is None) == (self.forecasts is None):
            raise ValueError("give either a name or a file of forecasts")
        if self.forecasts and (self.options or self.groups):
            raise ValueError("a file of forecasts takes no options or groups")
        _distinct(tuple(name for group in self.groups for name in group))
        return self

    def build(self) -> Model:
        assert self.name is not None
        return registry.model(self.name, **self.options)

    @property
    def is_group(self) -> bool:
        return self.name is not None and issubclass(registry.find(self.name), GroupModel)


class Training(Section):
    kind: Literal["expanding", "sliding"] = "expanding"
    start: Year | None = Field(None, description="The first training year, for data that begin earlier.")
    length: Annotated[int, Field(ge=5)] | None = Field(None, description="The number of years in a sliding window.")

    @model_validator(mode="after")
    def _length_fits_kind(self) -> Self:
        if (self.kind == "sliding") != (self.length is not None):
            raise ValueError("a sliding window needs a length, and an expanding one takes none")
        return self

    def first_year(self, origin: int) -> int:
        return max(self.start or 0, origin - (self.length or origin) + 1)


class Outlook(Section):
    """The optional stage that forecasts from the latest year."""

    models: Annotated[tuple[Text, ...], *_SOME] = Field(("best",), description="Labels, or `best` for each leader.")
    horizon: Horizon = 30
    interest: Annotated[float, Field(gt=-1, lt=1)] = 0.03


class Campaign(Section):
    """A backtest. What is left out is chosen to suit the data, and stated."""

    name: Text = "campaign"
    data: Data = Data()
    populations: Annotated[tuple[Text, ...], *_SOME] | None = None
    sexes: Annotated[tuple[Literal["female", "male", "total"], ...], *_SOME] | None = None
    ages: Annotated[tuple[Range, ...], *_SOME] | None = None
    models: Annotated[tuple[Entry, ...], Field(min_length=1)]
    baseline: Text = Field("lc", description="The model that skill is measured against. It is added if absent.")
    window: Training = Training()
    origins: Annotated[tuple[Year, ...], *_SOME] | None = Field(None, description="The last training years.")
    horizon: Horizon | None = None
    last_year: Year | None = Field(None, description="No later year is scored.")
    content_level: Annotated[float, Field(ge=0, lt=1)] = Field(0.05, description="The delta of the content horizon.")
    seed: Annotated[int, Field(ge=0)] = 1
    forecast: Outlook | None = None
    rerun: Literal["cadena", "dejong", "brouhns", "koissi", "spedicato"] | None = None
    out: str | None = Field(None, description="The result folder. The default is results/<name>.")

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        value = {**value, **({"data": {"path": value["data"]}} if isinstance(value.get("data"), str) else {})}
        return {**value, "forecast": {}} if value.get("forecast") is True else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        labels = [entry.label for entry in self.models]
        if repeated := [label for label in labels if [other.lower() for other in labels].count(label.lower()) > 1]:
            raise ValueError(f"Two models have the label {repeated[0]!r}. Give one a label of its own")
        for origin in self.origins or ():
            if origin >= (self.last_year or 9999) or origin < (self.window.start or 0):
                raise ValueError(f"The origin {origin} must lie from window.start up to the year before last_year")
        known = [*labels, self.baseline, "best"]
        for label in self.forecast.models if self.forecast else ():
            if label not in known:
                raise ValueError(f"forecast.models: no model has the label {label!r}. {suggest(label, known)}")
        return self

    def replace(self, **changes: Any) -> Campaign:
        """Return a validated copy with other values."""
        return parse(self.model_dump(mode="json") | changes, self.name)

    @property
    def default_out(self) -> str:
        return str(Path("results", slug(self.name)))

    def entry(self, label: str) -> Entry:
        return next(entry for entry in self.models if entry.label == label)


def built_in() -> list[str]:
    return sorted(path.stem for path in (WORKFLOW / "config").glob("*.yaml"))


def load(campaign: str) -> Campaign:
    """Read a campaign file or a built-in campaign. Paths in a file are relative to that file."""
    path = WORKFLOW / "config" / f"{campaign}.yaml" if campaign in built_in() else Path(campaign)
    if not path.is_file():
        raise ConfigError(
            f"{campaign!r} is neither a campaign file nor a built-in campaign. {suggest(campaign, built_in())}"
        )
    try:
        values = yaml.load(path.read_bytes(), _Loader)
    except yaml.YAMLError as error:
        raise ConfigError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise ConfigError(f"{path} must hold keys such as `models:`. To run on a data file, use --data.")
    return anchored(parse({"name": path.stem} | values, str(path)), path.resolve().parent)


def parse(values: Mapping[str, Any], where: str) -> Campaign:
    try:
        return Campaign.model_validate(values)
    except ValidationError as error:
        raise ConfigError(f"Campaign {where}: {explain(error, Campaign)}") from None


def anchored(campaign: Campaign, folder: Path) -> Campaign:
    """Make paths absolute. An input that is not in `folder` is looked for in the working folder."""

    def absolute(text: str) -> str:
        path = Path(text).expanduser()
        return str((path if path.exists() and not (folder / path).exists() else folder / path).resolve())

    values = campaign.model_dump(mode="json")
    values["data"]["path"] = campaign.data.path and absolute(campaign.data.path)
    for entry in values["models"]:
        file, _, attribute = (entry["name"] or "").rpartition(":")
        entry["name"] = f"{absolute(file)}:{attribute}" if file.endswith(".py") else entry["name"]
        entry["forecasts"] = entry["forecasts"] and absolute(entry["forecasts"])
    return parse(values, campaign.name)


def with_models(campaign: Campaign, names: Sequence[str]) -> Campaign:
    """Keep only these labels and the baseline, and add those that are not in the campaign as models."""
    entries = {entry.label: entry.model_dump(mode="json") for entry in campaign.models}
    wanted = dict.fromkeys([*names, *({campaign.baseline} & entries.keys())])
    return anchored(campaign.replace(models=[entries.get(name, name) for name in wanted]), Path.cwd())


def ready(campaign: Campaign) -> Campaign:
    """Settle the data, the baseline and the result folder, and check every model before any work starts."""
    values = campaign.model_dump(mode="json")
    if campaign.data.path is None and (local := os.environ.get("MORTBENCH_DATA")):
        values["data"]["path"] = str(Path(local).expanduser().resolve())
    if (path := values["data"]["path"]) is None and campaign.data.source is None:
        raise ConfigError(f"Campaign {campaign.name} names no data. Use --data, or give `data:` a path or a source.")
    if path is None:
        # Results use the provider's spelling of a code, such as FR for fr.
        codes = SOURCES[str(campaign.data.source)].codes
        values["populations"] = campaign.populations and codes(campaign.populations)
        for listed in values["models"]:
            listed["groups"] = [codes(group) for group in listed["groups"] if group]
    labels = [entry.label for entry in campaign.models]
    if campaign.baseline not in labels:
        if campaign.baseline not in registry.names():
            raise ConfigError(
                f"The baseline {campaign.baseline!r} is not a model. {suggest(campaign.baseline, labels)}"
            )
        values["models"].append(campaign.baseline)
    values["out"] = str(Path(campaign.out or campaign.default_out).expanduser().resolve())
    campaign = parse(values, campaign.name)
    for file in (path, *(entry.forecasts for entry in campaign.models)):
        if file is not None and not Path(file).exists():
            raise ConfigError(f"{file} does not exist.")
    for entry in campaign.models:
        if entry.name is not None and not isinstance(entry.build(), GroupModel) and entry.groups:
            raise ConfigError(f"Model {entry.label} fits one population at a time, so it takes no groups.")
    return campaign


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys, and keeps codes such as NO (Norway) and 01 (Hokkaido) as text."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for position, (key, value) in enumerate(node.value):
            if key.value in keys[:position]:
                raise yaml.YAMLError(f"the key {key.value!r} appears twice, on line {key.start_mark.line + 1}")
            if key.value in ("populations", "groups", "label", "name") and not value.tag.endswith(":null"):
                _as_text(value)
        return super().construct_mapping(node, deep)


def _as_text(node: Any) -> None:
    if isinstance(node, yaml.ScalarNode):
        node.tag = "tag:yaml.org,2002:str"
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _as_text(item)
