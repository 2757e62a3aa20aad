"""The scenario file format: versioned TOML."""

import codecs
import re
import textwrap
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from evgym.core.files import refuse_newer
from evgym.errors import InputError

FORMAT_VERSION = 1

_MOST_BYTES = 100_000_000
_LIST_OF_NUMBERS = re.compile(r"\[\n((?: +-?\d[\d.e+-]*,\n)+) *\]")


def read(path: Path) -> dict[str, Any]:
    """A scenario file's tables, without the version."""
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} is over {_MOST_BYTES // 10**6} MB, too large for a scenario.")
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        tables = tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text; save it again as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    return without_version(tables, str(path))


def without_version(tables: dict[str, Any], path: str) -> dict[str, Any]:
    """`tables` less their version, which must be one that this release reads."""
    version = tables.pop("format_version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"{path} has no format_version number; start it with format_version = 1.")
    refuse_newer(path, version, FORMAT_VERSION)
    return tables


def dumps(tables: dict[str, Any]) -> str:
    """The text of a scenario file, with lists of numbers filling their lines."""
    text = tomli_w.dumps({"format_version": FORMAT_VERSION} | tables)
    return _LIST_OF_NUMBERS.sub(_fill, text)


def _fill(match: re.Match[str]) -> str:
    numbers = " ".join(match[1].split())
    if len(numbers) < 70:
        return f"[{numbers[:-1]}]"
    indent = match[1][: len(match[1]) - len(match[1].lstrip())]
    lines = textwrap.fill(numbers, 100, initial_indent=indent, subsequent_indent=indent)
    return f"[\n{lines}\n{indent[4:]}]"
