"""One file being read: the options that hold for it, and what to tell the user about it."""

import copy
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from evgym.data.options import FILES, PER_FILE, ReadOptions
from evgym.data.questions import Question, UnsettledError
from evgym.errors import InputError


class Reading:
    """The options, remarks and errors of one file.

    A reader works within `with reading:`. Where the file allows several readings it calls `ask`
    and goes on with the first, so that the block can end in one refusal that has every question.

    Args:
        role: Which of `FILES` this is.
        source: Its path, or a DataFrame.
        options: The user's overrides.
    """

    def __init__(self, role: str, source: Any, options: ReadOptions | None) -> None:
        self.role = role
        self.options = options or ReadOptions()
        in_memory = isinstance(source, pd.DataFrame | pd.Series)
        self.name = f"{role} DataFrame" if in_memory else Path(str(source)).name or str(source)
        self._understood: list[str] = []
        self._warnings: list[str] = []
        self._questions: dict[str, Question] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._questions and (error is None or isinstance(error, InputError)):
            raise self.refusal() from None

    def setting(self, field: str, choices: Sequence[str] = ()) -> str | None:
        """The option's value for this file; `FILE=VALUE` wins over a bare value."""
        given = getattr(self.options, field)
        values = [] if given is None else [given] if isinstance(given, str | int) else given
        by_file = {}
        for value in map(str, values):
            file, equals, rest = value.partition("=")
            scoped = equals and file.replace("_", "-") in FILES
            by_file[file.replace("_", "-") if scoped else None] = rest if scoped else value
        chosen = by_file.get(self.role, by_file.get(None))
        if chosen is None or not choices:
            return chosen
        for choice in choices:
            if choice.lower() == chosen.strip().lower():
                return choice
        raise InputError(f"{flag(field)} must be {listed(choices, 'or')}, not {quoted(chosen)}.")

    def layout_flag(self, field: str, value: str) -> str:
        """How to set a layout option for this file on the command line."""
        main_file = self.role in ("sessions", "log")
        return f"{flag(field)} {value}" if main_file else f"{flag(field)} {self.role}={value}"

    def quiet(self) -> "Reading":
        """A copy whose remarks go nowhere, for trying something out."""
        trial = copy.copy(self)
        trial._understood, trial._warnings, trial._questions = [], [], {}
        return trial

    def note(self, line: str) -> None:
        """Record something that was understood."""
        if line not in self._understood:
            self._understood.append(line)

    def warn(self, line: str) -> None:
        """Record an assumption that the user should check."""
        if line not in self._warnings:
            self._warnings.append(line)

    def doubt(self, problem: str) -> None:
        """Refuse a result that cannot be true, or only warn of it if the user knows better."""
        if not self.options.skip_checks:
            raise self.error(f"{problem} If it is true all the same, give --skip-checks.")
        self.warn(problem)

    def ask(self, problem: str, field: str, *answers: str, placeholder: str = "") -> None:
        """Record something that the user must settle; see `Question`."""
        scope = f"{self.role}=" * (field in PER_FILE)
        scoped = tuple(scope + answer for answer in answers)
        question = Question(f"{self.name}: {problem}", field, scoped, placeholder)
        self._questions.setdefault(field, question)

    def take_questions(self, trial: "Reading") -> None:
        """Ask what a quiet copy asked, once its trial has worked out."""
        self._questions = trial._questions | self._questions

    def refusal(self) -> UnsettledError:
        """The error for all that has been asked, for when reading cannot go on."""
        refusal = UnsettledError([question.problem for question in self._questions.values()])
        refusal.questions = list(self._questions.values())
        return refusal

    def error(self, message: str) -> InputError:
        """An error about this file."""
        return InputError(f"{self.name}: {message}")

    def remarks(self, headline: str) -> dict[str, Any]:
        """The `understood` and `warnings` of the result."""
        return {
            "understood": (f"{self.name}: {headline}", *(f"  {n}" for n in self._understood)),
            "warnings": tuple(f"{self.name}: {line}" for line in self._warnings),
        }


def flag(field: str) -> str:
    """The command-line spelling of an option."""
    return "--" + field.replace("_", "-")


def quoted(text: object) -> str:
    """A user's text for a message: short, and with control characters escaped."""
    plain = str(text)
    return repr(plain if len(plain) <= 60 else plain[:57] + "...")


def listed(items: Iterable[str], joint: str = "and", most: int = 12) -> str:
    """Items as a phrase, such as `a, b and c`."""
    words = list(items)
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else "".join(words)
