"""Stored files: written whole or not at all, and refused if damaged or from a later release."""

import contextlib
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from evgym.errors import InputError


class _NewerFormatError(InputError):
    pass


def refuse_newer(path: object, version: int, newest: int) -> None:
    """Raise `InputError` for a file whose format is later than the `newest` that is known."""
    if version > newest:
        raise _NewerFormatError(
            f"{path} was written by a newer evgym. Upgrade evgym to open it: its format is "
            f"{version}, and without an upgrade the latest that can be read is {newest}."
        )


@contextlib.contextmanager
def damage_means(message: str) -> Iterator[None]:
    """While a file is parsed, turn any error but that of `refuse_newer` into an `InputError`."""
    try:
        yield
    except _NewerFormatError:
        raise
    except Exception as error:  # one wrong byte can make zipfile or NumPy raise nearly anything
        raise InputError(message) from error


def read_bytes(path: Path, advice: str = "", *, called: str = "") -> bytes:
    """A file's content, or an `InputError` with what it is `called`, the cause and the `advice`."""
    try:
        return path.read_bytes()
    except OSError as error:
        name, cause = f"{called} {path}".lstrip(), error.strerror or error
        raise InputError(f"Cannot read {name}: {cause}. {advice}".rstrip()) from error


def write_atomically(path: str | os.PathLike[str], content: str | bytes | Iterable[str]) -> None:
    """Replace `path` with `content`, making its folder if need be. Text may come in parts.

    Raises:
        InputError: The path cannot be written.
    """
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                for part in [content] if isinstance(content, str | bytes) else content:
                    file.write(part.encode() if isinstance(part, str) else part)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
