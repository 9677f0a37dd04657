"""Letting a user's file import the files beside it, as it could if it were run as a script."""

import ast
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from pbhinfer.base.errors import InputError

_folders: list[str] = []  # that have been put on the path
_loaded: dict[str, ModuleType] = {}  # from them
_late: dict[str, Path] = {}  # the folder of each module that is imported only when a function is called


def is_installed(file: object) -> bool:
    """Whether a module's file belongs to Python or to an installed package, and not to the user."""
    parts = Path(str(file)).parts
    return (
        not file or bool({"site-packages", "dist-packages"} & set(parts)) or str(file).startswith(_STANDARD)
    )


_STANDARD = str(Path(ast.__file__).parent)


def _imported(tree: ast.AST, folder: Path) -> set[str]:
    """The modules in the folder that some code imports."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(node.module)
    tops = {name.partition(".")[0] for name in names} - {"pbhinfer"}
    return {name for name in tops if PathFinder.find_spec(name, [str(folder)])}


def _set_aside(folder: Path) -> dict[str, ModuleType]:
    """Forget the neighbours of files that were loaded before, since they may have been edited.

    Returns the user's other modules that have the name of something in the folder.
    """
    for name, module in _loaded.items():
        if sys.modules.get(name) is module:
            del sys.modules[name]
    _loaded.clear()
    names = {path.stem for path in folder.glob("*.py")} | {
        path.parent.name for path in folder.glob("*/__init__.py")
    }
    same = [name for name in sys.modules if name.partition(".")[0] in names - {"pbhinfer", "__main__"}]
    return {
        n: sys.modules.pop(n) for n in same if not is_installed(getattr(sys.modules[n], "__file__", None))
    }


def _keep_on_path(folder: str) -> None:
    """Keep a folder at the end of Python's path, but ahead of the folders of earlier files."""
    if folder in sys.path and folder not in _folders:
        return
    _folders[:] = [folder, *(other for other in _folders if other != folder)]
    sys.path[:] = [*(entry for entry in sys.path if entry not in _folders), *_folders]


@contextmanager
def beside(path: Path, source: str) -> Iterator[None]:
    """Put a file's folder first on the path while the file runs, and behind all that is installed after."""
    import cloudpickle

    folder = path.absolute().parent
    tree = ast.parse(source, str(path))
    importlib.invalidate_caches()
    if not _imported(tree, folder):
        yield
        return
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    for name in set().union(*(_imported(function, folder) for function in functions)):
        if _late.setdefault(name, folder) != folder:
            raise InputError(
                f"{path} imports a module {name} within a function, and so does a model in {_late[name]}. "
                "Python would give both the same one. Import it at the top of this file."
            )
    others = _set_aside(folder)
    before = set(sys.modules)
    writes = sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # Python would not notice an edit within the same second
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes
        with suppress(ValueError):
            sys.path.remove(str(folder))
        _keep_on_path(str(folder))
        for name in set(sys.modules) - before:
            file = getattr(module := sys.modules[name], "__file__", None) or ""
            is_beside = file.endswith(".py") and Path(file).is_relative_to(folder) and not is_installed(file)
            if is_beside and name.partition(".")[0] != "pbhinfer":
                _loaded[name] = module
                cloudpickle.register_pickle_by_value(module)  # workers may not see the folder
        sys.modules.update(others)
