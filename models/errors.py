"""Errors about a model, and how they point at the user's code."""

import difflib
import inspect
import re
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path

_OURS = tuple(str(Path(__file__).parent.parent / name) for name in ("models", "pipeline", "store", "sweeps"))
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_WRONG_ARGUMENTS = re.compile(r"TypeError: \S+\.(\w+)\(\) (takes|missing) .*positional argument")


class ModelError(ValueError):
    """A model is declared wrongly, or its parameters are not valid."""


class TooManyStates(Exception):
    """A search of the state space, or a solver, has reached its limit."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or lists them all."""
    known = list(known)
    near = difflib.get_close_matches(str(name).lower(), known, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(known[:30])}." if known else "There are none to choose from."


def describe(error: BaseException) -> str:
    """One line for an exception, with the innermost line of the user's code that it passed through."""
    text = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
    not_the_users = *_OURS, *_LIBRARIES, "<frozen", "<kernel"
    frames = [own for own in traceback.extract_tb(error.__traceback__) if not own.filename.startswith(not_the_users)]
    if not frames:
        return text + _right_arguments(text)
    frame = frames[-1]
    return f"{text} ({Path(frame.filename).name}, line {frame.lineno}{': ' + frame.line if frame.line else ''})"


def _right_arguments(text: str) -> str:
    """How to declare a model's method, if this package called one that takes other arguments."""
    from .base import JumpChain, Recurrence

    if not (match := _WRONG_ARGUMENTS.match(text)):
        return ""
    name = match[1]
    forms = [
        f"{name}({', '.join(inspect.signature(method).parameters)}) in a {kind.__name__}"
        for kind in (Recurrence, JumpChain)
        if callable(method := getattr(kind, name, None))
    ]
    return f". Declare it as {', or '.join(forms)}" if forms else ""
