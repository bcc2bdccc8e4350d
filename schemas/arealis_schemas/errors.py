"""One error family. Each problem says where it is, what is wrong and what to do."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import ClassVar, Self


class ExitCode(IntEnum):
    """What the `arealis` command tells its caller."""

    DONE = 0
    FAULT = 1
    BAD_INPUT = 2
    CHECKS_FAILED = 3
    NOT_VERIFIED = 4
    INTERRUPTED = 130


@dataclass(frozen=True)
class Problem:
    """A cause, its remedy, and as much of its place as is known."""

    cause: str
    hint: str = ""
    input: str | None = None
    step: str | None = None
    file: str | None = None
    indicator: str | None = None

    def __str__(self) -> str:
        named = (("step", self.step), ("indicator", self.indicator), ("input", self.input))
        place = ", ".join(f'{kind} "{name}"' for kind, name in named if name)
        place = place[:1].upper() + place[1:]
        if self.file:
            place = f"{place} ({self.file})" if place else self.file
        text = f"{place}: {self.cause}" if place else self.cause
        return f"{text}\n{self.hint}" if self.hint else text


class ArealisError(Exception):
    """The base of every error that Arealis reports without a traceback."""

    exit_code: ClassVar[ExitCode] = ExitCode.FAULT

    def __init__(
        self, cause: str, hint: str = "", *, input: str | None = None, file: str | None = None
    ) -> None:
        super().__init__(cause, hint)
        self.problems: tuple[Problem, ...] = (Problem(cause, hint, input=input, file=file),)

    @classmethod
    def of(cls, problems: Iterable[Problem]) -> Self:
        """Make one error of several problems."""
        error = cls("")
        error.problems = tuple(dict.fromkeys(problems))
        return error

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.problems))


class InputError(ArealisError):
    """The user's files, options or command are at fault."""

    exit_code = ExitCode.BAD_INPUT


class WorkspaceError(ArealisError):
    """The workspace or an output folder cannot be opened or written."""

    exit_code = ExitCode.BAD_INPUT


class PluginError(ArealisError):
    """A plugin raised an error or broke its contract."""


class VerificationError(ArealisError):
    """Stored or released figures are not what the ledger says that they were."""

    exit_code = ExitCode.NOT_VERIFIED


class Problems:
    """Gathers input problems, and raises them together as its `with` block ends.

    with Problems() as problems:
        problems.add("3 counts exceed their total.", "Check rows 4, 9 and 12.", input="survey")
        with problems.caught():
            areas.codes(survey["area"], input="survey")
    """

    def __init__(self) -> None:
        self._found: list[Problem] = []

    def add(self, cause: str, hint: str = "", *, input: str | None = None) -> None:
        """Note a problem and carry on."""
        self._found.append(Problem(cause, hint, input=input))

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Note the problems of an `InputError` raised in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self._found.extend(error.problems)

    def __len__(self) -> int:
        return len(self._found)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            self._found.extend(error.problems)
        elif error is not None:
            return
        if self._found:
            raise InputError.of(self._found) from None


@contextmanager
def located(
    *,
    step: str | None = None,
    input: str | None = None,
    file: str | None = None,
    files: Mapping[str, str] | None = None,
    indicator: str | None = None,
) -> Iterator[None]:
    """Give problems raised in the block the place that they lack. `files` maps inputs to file names."""
    try:
        yield
    except ArealisError as error:
        error.problems = tuple(
            replace(
                problem,
                step=problem.step or step,
                indicator=problem.indicator or indicator,
                input=problem.input or input,
                file=problem.file or file or (files or {}).get(problem.input or ""),
            )
            for problem in error.problems
        )
        raise
