"""Settings that users type: strict models, and errors that suggest what was meant."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
)
from pydantic_core import ErrorDetails

from arealis_schemas.errors import InputError, Problem
from arealis_schemas.wording import suggestion

Model = TypeVar("Model", bound=BaseModel)

_PLAIN_BRANCH = re.compile(r"(constrained-)?(bool|int|float|str)")


def _as_list(names: object) -> object:
    names = [names] if isinstance(names, str | int) else names
    if not isinstance(names, list | tuple):
        return names
    return [str(name) if type(name) is int else name for name in names]


def _distinct(names: list[str]) -> list[str]:
    if len(set(names)) < len(names):
        raise ValueError("each name should come once")
    return names


Names = Annotated[list[str], BeforeValidator(_as_list, str | list[str]), AfterValidator(_distinct)]
"""An option that lists columns or labels. One needs no brackets, and a year no quotation marks."""


class Options(BaseModel):
    """The base of every options model. Describe each field with `pydantic.Field(description=...)`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="wrap")
    @classmethod
    def _no_switch_for_a_number(cls, given: object, validate: ValidatorFunctionWrapHandler) -> object:
        value = validate(given)
        if _became_a_number(given, value):
            raise ValueError("it should be a number, and not true or false")
        return value


def _became_a_number(given: object, value: object) -> bool:
    """Whether pydantic has taken true or false for 1 or 0, as it does outside its strict mode."""
    if isinstance(given, dict) and isinstance(value, dict):
        return any(map(_became_a_number, given.values(), value.values()))
    if isinstance(given, list | tuple) and isinstance(value, list | tuple):
        return any(map(_became_a_number, given, value))
    return isinstance(given, bool) and type(value) in (int, float)


def parse_options(model: type[Model], data: object, where: str = "") -> Model:
    """Validate `data`, raising one `InputError` with every problem. `where` prefixes the keys' names."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError.of(_problems(model, error.errors(), where)) from None


def _problems(model: type[BaseModel], details: list[ErrorDetails], where: str) -> Iterator[Problem]:
    """Yield one problem for each key. pydantic gives one for each branch of a union."""
    by_path: dict[tuple[str, ...], list[ErrorDetails]] = {}
    for detail in details:
        by_path.setdefault(_path(detail), []).append(detail)
    # A branch that got as far as a part of the value is the one that was meant.
    entered = {path[:end] for path in by_path for end in range(len(path))}
    for path, alike in by_path.items():
        if path not in entered or len(path) == len(alike[0]["loc"]):
            yield _problem(model, path, alike, where)


def _path(detail: ErrorDetails) -> tuple[str, ...]:
    """Return the keys that lead to a fault, without pydantic's names for the branches of a union."""
    path = [str(part) for part in detail["loc"] if "[" not in str(part)]
    if path and _PLAIN_BRANCH.fullmatch(path[-1]) and detail["type"] not in ("extra_forbidden", "missing"):
        path.pop()
    return tuple(path)


def _reason(details: list[ErrorDetails]) -> str:
    reasons = list(
        dict.fromkeys(detail["msg"].removeprefix("Value error, ").rstrip(".") for detail in details)
    )
    if len(reasons) > 1:
        first, *others = (reason.partition(", unable to parse")[0] for reason in reasons)
        reasons = [first, *(reason.removeprefix("Input should be ") for reason in others)]
    reason = ", or ".join(reasons).replace("Input should", "It should")
    return reason[:1].upper() + reason[1:] + "."


def _problem(model: type[BaseModel], path: Sequence[str], details: list[ErrorDetails], where: str) -> Problem:
    detail, reason = details[0], _reason(details)
    key = ".".join([where, *path] if where else path)
    if detail["type"] == "extra_forbidden":
        return Problem(f'"{key}" is not a known setting.', suggestion(path[-1], _keys_at(model, path[:-1])))
    if detail["type"] == "missing":
        return Problem(f'"{key}" is required but not given.')
    if isinstance(detail["input"], dict):
        return Problem(f'"{key}" is not valid.' if key else "The settings are not valid.", reason)
    return Problem(f'"{key}" cannot be {detail["input"]!r}.', reason)


def _keys_at(model: type[BaseModel], path: Sequence[str]) -> list[str]:
    for part in path:
        # A part that is no field is a key of a mapping, such as a step's name.
        if field := model.model_fields.get(part):
            model = next(_models_in(field.annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
