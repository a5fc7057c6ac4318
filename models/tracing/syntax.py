"""The syntax tree of a function that is running. Its file may have been edited since Python read it.

So the source is compiled again, and a tree counts only if it gives the function's own instructions.
"""

import ast
import linecache
import tokenize
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType

from ..identity.source import nested, twin_of
from .values import Refusal

Definition = ast.FunctionDef | ast.Lambda

_NO_FILE = "<string>"
"""All code from `exec` has this name. Python 3.13 remembers the text of `python -c` under it, which is other code."""
_received: dict[str, list[str]] = {}


def definition_of(function: FunctionType) -> Definition:
    """The statement or the lambda that made a function."""
    code = function.__code__
    sources = sources_of(code.co_filename)
    for source in sources:
        if (definition := _definition_in(source, code)) is not None:
            return definition
    if sources and code.co_filename != _NO_FILE:
        refusal = Refusal(f"the source of {code.co_qualname} has changed since Python read it")
    else:
        refusal = Refusal(f"the source of {code.co_qualname} is not available")
    refusal.place = place(code.co_filename, code.co_firstlineno)
    raise refusal


def place(file: str, line: int) -> str:
    """A line of a file, for a message."""
    name = file.replace("\\", "/").rpartition("/")[2]
    return f"{name}, line {line}"


@lru_cache(maxsize=1024)
def is_generator(definition: Definition) -> bool:
    return any(isinstance(node, ast.Yield | ast.YieldFrom) for node in _own_nodes(definition))


@lru_cache(maxsize=1024)
def assigned_names(definition: Definition) -> frozenset[str]:
    """The local variables of a function, but for its arguments."""
    names, outer = set(), set()
    for node in _own_nodes(definition):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.add(node.id)
        elif isinstance(node, ast.FunctionDef | ast.MatchAs) and node.name:
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.Nonlocal | ast.Global):
            outer.update(node.names)
    return frozenset(names - outer)


def _own_nodes(definition: Definition) -> Iterator[ast.AST]:
    """The nodes of a function's body, without the functions in it and the variables of its comprehensions."""
    waiting: list[ast.AST] = list(definition.body) if isinstance(definition.body, list) else [definition.body]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, ast.comprehension):
            waiting += [node.iter, *node.ifs]
        elif not isinstance(node, Definition):
            waiting += ast.iter_child_nodes(node)


def receive_sources(sources: dict[str, list[str]]) -> None:
    """On a worker: take what `sources_of` gave on the driver, by file."""
    for file, texts in sources.items():
        _received[file] = list(dict.fromkeys([*texts, *_received.get(file, ())]))


def sources_of(file: str) -> list[str]:
    """The file as it was received, as it is now, and as Python remembers it. A notebook's cell is only remembered."""
    try:
        with tokenize.open(file) as stream:
            source = stream.read()
    except (OSError, SyntaxError, UnicodeError):
        source = ""
    texts = [*_received.get(file, ()), source, "".join(linecache.getlines(file))]
    return list(dict.fromkeys(filter(None, texts)))


def _definition_in(source: str, code: CodeType) -> Definition | None:
    definitions, codes = _compiled(source)
    twin = twin_of(code, codes)
    if twin is None:
        return None
    found = [node for node in definitions if _heading(node) == (twin.co_name, twin.co_firstlineno)]
    if len(found) > 1:  # Several lambdas share the line. Those around the right one come before it.
        found = [node for node in found if isinstance(node, ast.Lambda) and _lies_within(twin, node.body)]
    return found[-1] if found else None


def _heading(definition: Definition) -> tuple[str, int]:
    """The name and the first line, as a function's code has them."""
    if isinstance(definition, ast.Lambda):
        return "<lambda>", definition.lineno
    return definition.name, min(node.lineno for node in (definition, *definition.decorator_list))


def _lies_within(code: CodeType, body: ast.expr) -> bool:
    """Whether some instruction comes from this expression."""
    start, end = (body.lineno, body.col_offset), (body.end_lineno or 0, body.end_col_offset or 0)
    for line, end_line, column, end_column in code.co_positions():
        if line and end_line and column and end_column and start <= (line, column) and (end_line, end_column) <= end:
            return True
    return False


@lru_cache(maxsize=32)
def _compiled(source: str) -> tuple[list[Definition], list[CodeType]]:
    """Every definition in a source, outer ones first, and the code of each.

    A notebook compiles one statement at a time, which can give other instructions, so both ways are tried.
    """
    codes: list[CodeType] = []
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            futures = [node for node in tree.body if isinstance(node, ast.ImportFrom) and node.module == "__future__"]
            alone = [[*futures, node] for node in tree.body if node not in futures]
            for body in (tree.body, *alone):
                codes += nested(compile(ast.Module(body, []), "<model>", "exec", dont_inherit=True))
    except (SyntaxError, ValueError):
        return [], []
    _mangle_private_names(tree)
    return [node for node in ast.walk(tree) if isinstance(node, Definition)], codes


def _mangle_private_names(tree: ast.Module) -> None:
    """Within class C, Python reads ``self.__x`` as ``self._C__x``."""
    classes = [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    for owner in reversed(classes):
        for node in ast.walk(owner):
            if isinstance(node, ast.Attribute) and node.attr.startswith("__") and not node.attr.endswith("__"):
                node.attr = f"_{owner.name.lstrip('_')}{node.attr}"
