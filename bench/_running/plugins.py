"""Users' own problems and solvers: plugin files, and entry points of the group "nsobench"."""

import importlib.util
import inspect
import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec
from pathlib import Path

from nsobench import problems, solvers
from nsobench.problems._errors import InputError
from nsobench.solvers._registry import entries

files: dict[Path, str] = {}  # the plugin files loaded so far, and the names of their modules
packages: set[str] = set()  # the top-level packages of entry points


def load_plugins(paths: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Load the installed entry points, once, and then these files."""
    _load_entry_points()
    given = {Path(path).expanduser().resolve(): Path(path) for path in paths}
    for path, spelling in given.items():
        if not path.is_file():
            cause = "is a folder; give a Python file" if path.is_dir() else "does not exist"
            raise InputError(f"the plugin {spelling} {cause}")
    for path, spelling in given.items():
        _load_file(path, spelling)


@cache
def _load_entry_points() -> None:
    for point in sorted(metadata.entry_points(group="nsobench"), key=lambda point: point.name):
        packages.add(point.module.partition(".")[0])
        try:
            _adopt(point.name, point.load())
        except (Exception, SystemExit) as error:  # one broken package must not stop all work
            message = f"the nsobench plugin {point.name!r} ({point.value}) failed: {error!r}"
            warnings.warn(message, stacklevel=1)


def _adopt(name: str, target: object) -> None:
    """An entry point names a module, a problem, a solver, or a function that registers some."""
    if isinstance(target, problems.Problem):
        problems.register(target)
    elif callable(target) and not any(entry.function is target for entry in entries()):
        if inspect.signature(target).parameters:
            solvers.register(name)(target)
        else:
            target()


def _load_file(path: Path, spelling: Path) -> None:
    # The folder goes last, so that a user's random.py or click.py never hides the real one.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    importlib.invalidate_caches()
    name = files.get(path) or _module_name(path)
    spec = ModuleSpec(name, None, origin=str(path))
    spec.has_location = True
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Python trusts a helper's bytecode if size and second agree, which a quick edit can leave so.
    setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f" at line {lines[-1]}" if lines else ""
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"the plugin {spelling} failed{where}: {cause}") from error
    finally:
        sys.dont_write_bytecode = setting
    files[path] = name


def _module_name(path: Path) -> str:
    """The name by which `import` finds the file, or else one that nothing has."""
    name = re.sub(r"\W", "_", path.stem)
    while True:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None) or "built-in"
        else:
            origin = getattr(importlib.util.find_spec(name), "origin", path) or "namespace"
        if Path(origin).resolve() == path:
            return name
        name += "_plugin"
