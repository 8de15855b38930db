"""A user's function: loading it, carrying it to workers, and telling when its code has changed."""

import ast
import importlib
import inspect
import linecache
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_loader
from pathlib import Path
from typing import Any

import cloudpickle

from tdrcouple.plugin import StudyError, fingerprint, read_text, suggest

# The module in use, by the digest of its sources. Only one is kept, since an import inside a function gets the
# modules of the study that was loaded last.
_loaded: dict[str, Any] = {}
_lock = threading.RLock()


class UserFunction:
    """A function given in Python, or named as `model.py:name` or `package.module:name`.

    A file is held as text, with the modules beside it that it imports. So a worker needs no shared disk,
    and an edit during a study cannot put the runs of two versions under one fingerprint.
    """

    def __init__(self, function: str | Callable[..., Any], folder: Path, key: str) -> None:
        self._key = key
        self._given = function if callable(function) else None
        self._sources: dict[str, tuple[str, str]] = {}
        if callable(function):
            return
        place, _, self._name = function.rpartition(":")
        if not place or not self._name.isidentifier():
            raise StudyError(f"{key}: expected 'model.py:function' or 'package.module:function'; found '{function}'.")
        self._module = place
        if place.endswith(".py"):
            file = folder / place
            self._module, self._folder = file.stem, file.parent
            self._sources[file.stem] = (str(file), read_text(file, key))
            _collect_imports(file.stem, self._folder, self._sources)
        else:
            self._folder = folder
            _collect(place, folder, self._sources)
        self._digest = fingerprint(self._module, self._sources)

    def load(self) -> Callable[..., Any]:
        if self._given:
            return self._given
        with _lock:
            if self._digest not in _loaded:
                _loaded.clear()
                _loaded[self._digest] = self._imported()
            members = vars(_loaded[self._digest])
        if not callable(function := members.get(self._name)):
            names = [name for name, member in members.items() if inspect.isfunction(member)]
            raise StudyError(
                f"{self._key}: {self._module} has no function '{self._name}'. {suggest(self._name, names)}"
            )
        return function

    def _imported(self) -> Any:
        try:
            with _importing_from(self._sources):
                return importlib.import_module(self._module)
        except (Exception, SystemExit) as error:
            raise StudyError(f"{self._key}: importing {self._module} raised {type(error).__name__}: {error}") from None

    def identity(self) -> Any:
        """Something that changes when the function's behaviour may have."""
        if self._sources:
            return self._name, {name: text for name, (_, text) in self._sources.items()}
        function = self.load()
        try:
            # A script's or a notebook's function is pickled whole; an importable one only by name.
            pickled = cloudpickle.dumps(function)
        except Exception:
            return uuid.uuid4().hex
        return pickled, _texts_around(inspect.getmodule(getattr(function, "func", function)))


def _texts_around(module: Any) -> dict[str, str]:
    """The text of a module and of those that it imports from its own folder or package.

    A script's own text is left out: its function is pickled whole, and the rest holds such things as the budget.
    """
    file = Path(getattr(module, "__file__", None) or "")
    if file.suffix != ".py" or not file.is_file():
        return {}
    name, folder = module.__name__, file.resolve().parent
    while (folder / "__init__.py").is_file() and name != "__main__":
        folder = folder.parent
    sources = {name: (str(file), read_text(file))}
    _collect_imports(name, folder, sources)
    return {each: text for each, (_, text) in sources.items() if each != "__main__"}


def _collect(module: str, folder: Path, sources: dict[str, tuple[str, str]]) -> None:
    """Add the module and its packages, where they lie in the folder, with all that they import from there."""
    parts = module.split(".")
    for depth in range(1, len(parts) + 1):
        name, path = ".".join(parts[:depth]), folder.joinpath(*parts[:depth])
        file = next((each for each in (path / "__init__.py", Path(f"{path}.py")) if each.is_file()), None)
        if name not in sources and file:
            sources[name] = (str(file), read_text(file))
            _collect_imports(name, folder, sources)
        elif name not in sources and depth < len(parts) and folder.joinpath(*parts).with_suffix(".py").is_file():
            sources[name] = (str(path / "__init__.py"), "")  # a plain folder used as a package


def _collect_imports(module: str, folder: Path, sources: dict[str, tuple[str, str]]) -> None:
    file, text = sources[module]
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except SyntaxError as error:
        raise StudyError(f"{file}, line {error.lineno}: {error.msg}.") from None
    package = module.split(".") if file.endswith("__init__.py") else module.split(".")[:-1]
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = []
            if isinstance(node, ast.ImportFrom):
                base = [
                    *(package[: len(package) - node.level + 1] if node.level else []),
                    *filter(None, [node.module]),
                ]
            for alias in node.names:
                _collect(".".join(base if alias.name == "*" else [*base, alias.name]), folder, sources)


class _Sources(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Imports modules from held text, and never from cached bytecode, which can be stale."""

    def __init__(self, sources: dict[str, tuple[str, str]]) -> None:
        self._sources = sources

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return spec_from_loader(fullname, self) if fullname in self._sources else None

    def get_filename(self, fullname: str) -> str:
        return self._sources[fullname][0]

    def get_data(self, path: str) -> bytes:
        linecache.checkcache(path)
        return dict(self._sources.values())[path].encode()


@contextmanager
def _importing_from(sources: dict[str, tuple[str, str]]) -> Iterator[None]:
    """The user's modules take the place of any that an earlier study loaded under the same names."""
    sys.meta_path[:] = [
        _Sources(sources),
        *(each for each in sys.meta_path if not isinstance(each, _Sources)),
    ]
    earlier = {name: sys.modules.pop(name) for name in sources if name in sys.modules}
    try:
        yield
    finally:
        for name, module in earlier.items():
            if not isinstance(getattr(module, "__loader__", None), _Sources):
                sys.modules[name] = module
