"""Pydantic's validation errors, put in plain sentences."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from mortbench.errors import suggest


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    """Name each bad key with its cause, and suggest a spelling for unknown ones."""
    causes: dict[str, list[str]] = {}
    for problem in error.errors():
        path, owner = _locate(problem["loc"], root)
        if problem["type"] == "extra_forbidden":
            cause = f"unknown key. {suggest(path[-1], owner.model_fields).removesuffix('.')}"
        else:
            cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ").removesuffix(".")
        causes.setdefault(".".join(path), []).append(cause)
    sentences = (f"{key}{': ' if key else ''}{', or '.join(dict.fromkeys(found))}" for key, found in causes.items())
    return " ".join(text if text.endswith("?") else f"{text}." for text in sentences)


def _locate(location: tuple[int | str, ...], root: type[BaseModel]) -> tuple[list[str], type[BaseModel]]:
    """Return the keys on the way to a problem, without Pydantic's names for union members, and the last key's class."""
    path: list[str] = []
    owner, inner = root, root if location else None
    for part in location:
        if isinstance(part, int):
            path[-1] += f"[{part}]"
        elif inner is not None:
            owner = inner
            path.append(part)
            field = owner.model_fields.get(part)
            inner = next(_models(field.annotation), None) if field else None
    return path, owner


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
