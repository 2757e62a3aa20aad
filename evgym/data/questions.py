"""Refusing once, for everything that a user has to settle, with the flags that settle it."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from evgym.errors import InputError


class Question(NamedTuple):
    """A problem, the option that settles it, and values to try for that, the likeliest first.

    Where the file cannot say which value is right, a `placeholder` is offered in their place.
    """

    problem: str
    field: str
    answers: tuple[str, ...]
    placeholder: str = ""


class UnsettledError(InputError):
    """Files that cannot be read until the user has chosen or mended something.

    Attributes:
        problems: Each cause, with the name of its file.
        flags: What to add to the command, with the first candidate that works.
        questions: What a reader asked, before any answer was tried.
    """

    questions: Sequence[Question] = ()

    def __init__(self, problems: Sequence[str], flags: Sequence[str] = ()) -> None:
        super().__init__(problems, flags)
        self.problems = tuple(dict.fromkeys(problems))
        self.flags = tuple(flags)

    def __str__(self) -> str:
        lines = list(self.problems)
        if len(lines) > 1:
            lines = [f"{len(lines)} things need settling.", *(f"- {line}" for line in lines)]
        if self.flags:
            lines.append(f"Add this, with your own choices: {shlex.join(self.flags)}")
        return "\n".join(lines)


@contextmanager
def together() -> Iterator[Callable[..., Any]]:
    """Read several files, and refuse them in one message when the block ends.

    Yields:
        A function that calls a reader with the arguments after it, and gives None for a refusal.
    """
    problems: list[str] = []
    flags: list[str] = []

    def attempt(reader: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            return reader(*arguments, **keywords)
        except UnsettledError as error:
            problems.extend(error.problems)
            flags.extend(error.flags)
        except InputError as error:
            problems.append(str(error))
        return None

    yield attempt
    if problems:
        raise UnsettledError(problems, flags)
