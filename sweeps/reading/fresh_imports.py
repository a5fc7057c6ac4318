"""Importing the user's modules as they are on disk now.

Python imports a name once, and trusts a .pyc file whose source has kept its size and its second. Here the user's
files are compiled anew for each loading. A module that the session has imported is shared only if it is the one that
is meant and is older than the process, so that its classes and settings hold for the model too.
"""

import ast
import importlib
import importlib.util
import linecache
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from ...models.code import is_own, is_own_module
from ...models.identity.source import is_newer_than_process
from .own_modules import OwnModules, turn

_NEVER_AFRESH = ("__main__", "__mp_main__", "arrayrqmc")
"""Beginnings of names: the running script, this package, and models' files, which have names of their own."""


@contextmanager
def importing_afresh(folder: Path) -> Iterator[OwnModules]:
    """Search this folder first. At the end, the modules that were imported leave `sys.modules` for the result."""
    modules = OwnModules()
    with turn(modules.token) as current:
        importlib.invalidate_caches()
        packages = _own_packages()
        unfit = _unfit(packages, folder)
        finder = _Finder({name: file for package in unfit for name, file in packages[package].items()})
        current.hide([name for name in list(sys.modules) if _package(name) in unfit])
        before = set(sys.modules)
        sys.path.insert(0, str(folder))
        sys.meta_path.insert(0, finder)
        try:
            yield modules
        finally:
            sys.meta_path.remove(finder)
            # A new part of a package that the session shares stays with that package.
            new = _own_packages().keys() - before
            modules.by_name = {name: module for name, module in list(sys.modules.items()) if _package(name) in new}
            current.displaced |= {name: None for name in modules.by_name if name not in current.displaced}
            sys.path.remove(str(folder))


class _SourceLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        linecache.cache.pop(self.path, None)
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder:
    """Finds what Python would, or else the file that a hidden module had, and has the user's read from source."""

    def __init__(self, hidden_files: dict[str, str]) -> None:
        self._hidden_files = hidden_files

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        others = (finder for finder in sys.meta_path if not isinstance(finder, _Finder))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None and name in self._hidden_files and Path(self._hidden_files[name]).is_file():
            spec = importlib.util.spec_from_file_location(name, self._hidden_files[name])
        if spec and spec.origin and type(spec.loader) is SourceFileLoader and is_own(name, spec.origin):
            spec.loader = _SourceLoader(name, spec.origin)
        return spec


def _package(name: str) -> str:
    return name.partition(".")[0]


def _own_packages() -> dict[str, dict[str, str]]:
    """The user's packages in `sys.modules`, each with its modules' files. Compiled ones cannot be imported twice."""
    packages: dict[str, dict[str, str]] = defaultdict(dict)
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        if isinstance(file, str) and is_own(name, file) and not name.startswith(_NEVER_AFRESH):
            packages[_package(name)][name] = file
    return {
        package: files
        for package, files in packages.items()
        if all(file.endswith(".py") for file in files.values())
        and (package not in sys.modules or is_own_module(sys.modules[package]))
    }


def _unfit(packages: dict[str, dict[str, str]], folder: Path) -> set[str]:
    """The session's packages that are another project's or may have been edited, and those that import them."""
    unfit = {package for package, files in packages.items() if any(map(_may_be_edited, files, files.values()))}
    unfit |= {package for package, files in packages.items() if _has_namesake(package, files, folder)}
    if not unfit:
        return unfit
    imports = {package: set().union(*map(_imported_by, files.values())) for package, files in packages.items()}
    while further := {package for package in packages.keys() - unfit if imports[package] & unfit}:
        unfit |= further
    return unfit


def _has_namesake(package: str, files: dict[str, str], folder: Path) -> bool:
    """Whether the folder has another package of this name."""
    spec = PathFinder.find_spec(package, [str(folder)])
    if spec is None:
        return False
    if spec.origin is not None:
        return package not in files or Path(spec.origin).resolve() != Path(files[package]).resolve()
    # A bare folder counts as a package only if there is no proper one.
    inside = (folder / package).resolve()
    return package not in files and not all(Path(file).resolve().is_relative_to(inside) for file in files.values())


def _may_be_edited(name: str, file: str) -> bool:
    if is_newer_than_process(file):
        return True
    compiled = Path(importlib.util.cache_from_source(file))
    if not compiled.exists() or compiled.stat().st_mtime >= Path(file).stat().st_mtime:
        return False
    return SourceFileLoader(name, file).get_code(name) != _SourceLoader(name, file).get_code(name)


def _imported_by(file: str) -> set[str]:
    """The packages that a file imports."""
    try:
        nodes = list(ast.walk(ast.parse(Path(file).read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return set(map(_package, names))
