"""A user's Python file, read once and carried to wherever its agent runs.

Workers run the text as it was when the comparison began, so they need no copy of the file, and an
edit half way cannot mix two versions.
"""

import ast
import importlib.abc
import importlib.machinery
import importlib.util
import inspect
import os
import sys
import traceback
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import evgym
from evgym import InputError
from evgym.core.files import read_bytes
from evgym_experiments.results.files import digest

_OUR_PACKAGES = ("evgym", "evgym_agents", "evgym_experiments")
_LIBRARIES = frozenset({"evgym_agents", "evgym_experiments", "site-packages", "dist-packages"})
_OUR_FOLDERS = (
    *(f"{Path(str(x.__file__)).parent}{os.sep}" for x in (evgym, os)),
    "<frozen",
)


@dataclass(frozen=True)
class Source:
    """A module's text, and where it came from."""

    path: Path
    text: bytes


@dataclass(frozen=True)
class AgentFile:
    """A Python file, with the modules and packages beside it that it imports.

    Attributes:
        main: The file.
        neighbours: Those modules, by name.
        reading: Tells this reading of it from others. Each is run anew, since what the file loads
            when it is run, such as weights, may have changed.
    """

    main: Source
    neighbours: dict[str, Source]
    reading: str = ""

    @classmethod
    def read(cls, path: Path, reading: str | None = None) -> "AgentFile":
        """Read the file and its neighbours, without running any."""
        main = _read_source(path.absolute())
        neighbours: dict[str, Source] = {}
        unread = [main]
        while unread:
            for name, file in _neighbours_imported(unread.pop(), main.path.parent):
                if name not in neighbours:
                    neighbours[name] = _read_source(file)
                    unread.append(neighbours[name])
        return cls(main, neighbours, reading or uuid.uuid4().hex)

    def fingerprint(self) -> str:
        """Changes when any of the texts does."""
        texts = {name: digest(source.text) for name, source in self.neighbours.items()}
        return digest([digest(self.main.text), texts])

    def uses_loaded_module(self) -> bool:
        """Whether it imports a user's module from elsewhere, which the caller may have changed."""
        sources = (self.main, *self.neighbours.values())
        names = {name for x in sources for name in _imported_names(x)} - self.neighbours.keys()
        loaded = (x for name, x in list(sys.modules.items()) if name.partition(".")[0] in names)
        return not all(map(is_installed, loaded))

    def load(self) -> ModuleType:
        """Run the file, once in each process."""
        family = f"_evgym_agent_{digest(str(self.main.path))}"
        name = f"{family}_{self.reading}"
        loaded = {x: sys.modules[x] for x in self.neighbours if x in sys.modules}
        if name not in sys.modules:
            for old in [*self.neighbours, *(x for x in sys.modules if x.startswith(family))]:
                sys.modules.pop(old, None)
        _FINDER.sources = {name: self.main, **self.neighbours}
        if _FINDER not in sys.meta_path:
            sys.meta_path.insert(0, _FINDER)
        try:
            return importlib.import_module(name)
        finally:  # the file has its own neighbours now, and the caller keeps theirs
            sys.modules.update({key: x for key, x in loaded.items() if not is_carried(x)})

    def attribute(self, name: str) -> Any:
        """What the file defines under a name."""
        module = self.load()
        if not hasattr(module, name):
            classes = [
                key
                for key, value in vars(module).items()
                if inspect.isclass(value) and value.__module__ == module.__name__
            ]
            raise InputError(
                f"{self.main.path} has no {name!r}. Its classes: {', '.join(classes) or 'none'}."
            )
        return getattr(module, name)


class _CarriedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Lets `import` find the carried texts of the agent in use."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if name not in self.sources:
            return None
        path = self.sources[name].path
        inside = [str(path.parent)] if path.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            name, path, loader=self, submodule_search_locations=inside
        )

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.path, "exec"), module.__dict__)


_FINDER = _CarriedModules()


def is_provided(module_name: str) -> bool:
    """Whether every worker has this module already, as part of Python or of evgym."""
    package = module_name.partition(".")[0]
    return package in sys.stdlib_module_names or package in _OUR_PACKAGES


def split_file_agent(text: str) -> tuple[str, str] | None:
    """The path and the class of `file.py:Class`; None for any other text."""
    path, _, attribute = text.rpartition(":")
    return (path, attribute) if path.lower().endswith(".py") else None


def is_users_file(path: str) -> bool:
    """Whether code is outside Python, evgym and the installed libraries."""
    return not path.startswith(_OUR_FOLDERS) and _LIBRARIES.isdisjoint(path.split(os.sep))  # noqa: PTH206


def is_installed(module: Any) -> bool:
    """Whether a module is anything but a file of the user's own."""
    path = str(getattr(module, "__dict__", {}).get("__file__"))
    return not (is_users_file(path) and Path(path).is_absolute())


def is_carried(module: Any) -> bool:
    """Whether a module was run from an `AgentFile`."""
    return getattr(module, "__dict__", {}).get("__loader__") is _FINDER


def users_frame(error: BaseException) -> traceback.FrameSummary | None:
    """The innermost line outside evgym and the installed libraries."""
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame for frame in reversed(frames) if is_users_file(frame.filename)), None)


def describe(error: BaseException) -> str:
    """An error in a line, with its place in the user's code."""
    frame = users_frame(error)
    place = f" ({Path(frame.filename).name}, line {frame.lineno})" if frame else ""
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{kind}{str(error)[:500]}{place}"


def _read_source(path: Path) -> Source:
    return Source(path, read_bytes(path, called="the agent file"))


def _neighbours_imported(source: Source, folder: Path) -> Iterator[tuple[str, Path]]:
    for name in _imported_names(source):
        if is_provided(name):
            continue
        if (folder / name / "__init__.py").is_file():
            for file in sorted((folder / name).rglob("*.py")):
                parts = file.relative_to(folder).with_suffix("").parts
                yield ".".join(parts).removesuffix(".__init__"), file
        elif (folder / f"{name}.py").is_file():
            yield name, folder / f"{name}.py"


def _imported_names(source: Source) -> Iterator[str]:
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):
        # Running the file reports this, with its line.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and node.level == 0:
            yield node.module.partition(".")[0]
