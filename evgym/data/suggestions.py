"""Trying flags on the file, checks included, so that a refusal offers only those that work."""

import functools
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, cast

from evgym.data.options import ReadOptions
from evgym.data.questions import Question, UnsettledError
from evgym.data.reading import flag, listed
from evgym.errors import InputError

_MOST_TRIALS = 12
_ADVICE = re.compile(r" (Give|Choose|Mend|Write) (?:(?!\. [A-Z]).)*--.*?(\.(?= [A-Z])|$)")

_Reader = TypeVar("_Reader", bound=Callable[..., Any])
_Answers = list[tuple[Question, str]]


def with_tried_flags(needs: str) -> Callable[[_Reader], _Reader]:
    """Let a reader's refusals offer flags that work, or else say to export what it `needs`."""

    def decorate(reader: _Reader) -> _Reader:
        @functools.wraps(reader)
        def read(source: Any, options: ReadOptions | None = None, *rest: Any, **named: Any) -> Any:
            try:
                return reader(source, options, *rest, **named)
            except UnsettledError as refusal:
                if isinstance(source, str | Path) and not Path(source).expanduser().is_file():
                    raise  # A pipe can be read only once.
                questions = refusal.questions
            search = _Search(lambda trial: reader(source, trial, *rest, **named))
            raise search.refusal(questions, options or ReadOptions(), needs)

        return cast(_Reader, read)

    return decorate


@dataclass
class _Search:
    read: Callable[[ReadOptions], Any]
    trials: int = 0
    failures: list[str] = field(default_factory=list)

    def refusal(self, asked: Sequence[Question], options: ReadOptions, needs: str) -> InputError:
        if answers := self._settle(asked, options, []):
            shown = {q.field: q.placeholder or answer for q, answer in answers}
            return UnsettledError([question.problem for question, _ in answers], _flags(shown))
        if self.trials >= _MOST_TRIALS:
            return UnsettledError([question.problem for question in asked])
        *others, last = (_ADVICE.sub("", question.problem) for question in asked)
        others = [problem.partition(" Otherwise, --")[0] for problem in others]
        fields = listed((flag(q.field) for q in asked if hasattr(options, q.field)), "or")
        ending = f"{last} No {fields} would help: export {needs}."
        return UnsettledError([*others, " ".join([ending, *self.failures[:1]])])

    def _settle(
        self, asked: Sequence[Question], options: ReadOptions, so_far: _Answers
    ) -> _Answers | None:
        """The answers with which the file is read: all the likeliest at once, or one by one."""
        # An exchange rate is no option of the readers, and any will do.
        open_ones = [question for question in asked if hasattr(options, question.field)]
        if not open_ones:
            return so_far + [(question, "") for question in asked]
        if not all(question.answers for question in open_ones):
            return None
        choices = [[(question, question.answers[0]) for question in open_ones]]
        choices += [[(open_ones[0], a)] for a in open_ones[0].answers[len(open_ones) == 1 :]]
        for choice in choices:
            if self.trials >= _MOST_TRIALS or set(choice) <= set(so_far):
                continue
            self.trials += 1
            answers = so_far + choice
            try:
                self.read(_with(options, answers))
            except UnsettledError as refusal:
                if found := self._settle(refusal.questions, options, answers):
                    return found
            except InputError as error:
                tried = shlex.join(_flags({question.field: a for question, a in answers}))
                self.failures.append(f"With {tried}, {str(error).split(': ', 1)[-1]}")
            else:
                return answers
        return None


def _with(options: ReadOptions, answers: _Answers) -> ReadOptions:
    changes: dict[str, Any] = {q.field: int(a) if q.placeholder == "N" else a for q, a in answers}
    return replace(options, **changes)


def _flags(answers: dict[str, str]) -> list[str]:
    return [part for name, answer in answers.items() for part in (flag(name), answer)]
