"""Why a recurrence does not compile: the user's line, the cause and the mend, from numba's report of many pages."""

import linecache
import re
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numba.core import ir

from .arithmetic import HALF_PRECISION, INVERTED_BOOLEAN
from .translate import functions_reached

_IN_A_PROPERTY = "Work it out in a property"
_CAUSES = {
    rf"{HALF_PRECISION} (\w+)": r"np.\1 of a boolean or an 8-bit integer has only 3 digits. Convert with float() first",
    f"({INVERTED_BOOLEAN})": r"\1. Write 'not'",
    r"OptionalType|or None|\(none\)|, none\)": "a method has a branch that returns nothing. Return a value in each",
    r"implementation of function Function\(<(?:built-in function|function|class|ufunc) '?(?![gs]et|static)([\w.]+)": (
        r"'\1' does not compile for the kinds of value that it gets here. Give it plain numbers, or arrays from "
        "np.array, or write it out"
    ),
    r"Untyped global name 'super'|LOAD_SUPER_ATTR": (
        "super() compiles only as super().name, in a method whose source is in a file or a notebook"
    ),
    r"Untyped global name '(\w+)'": (
        rf"'\1' is not a number, tuple, array or function that compiles. {_IN_A_PROPERTY}, or use a tuple or an array"
    ),
    r"Unknown attribute '(\w+)' of type arrayrqmc_kernel": (
        r"the model's '\1' is no plain or static method, number, string, law, or tuple or array of numbers. "
        "Make it one, as in a property"
    ),
    r"Unknown attribute '(\w+)' of type TabledDistribution": (
        rf"of a law only ppf and isf compile, and not '\1'. {_IN_A_PROPERTY}"
    ),
    r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'": (
        r"\2.\1 has no compiled version. Write it out as a formula or a loop, or make a table of it in a property"
    ),
    r"Use of unsupported NumPy function '([\w.]+)'": r"\1 has no compiled version. Write it out as a formula or a loop",
    r"Unknown attribute '(\w+)' of type": (
        r"'.\1' does not compile on this value. A state is a plain number, tuple or array, and a list of the model's "
        "becomes an array: index it, or write a loop"
    ),
    r"Can't unify return type": "its branches return different kinds of value. Return as many numbers in each",
    r"Cannot unify .* for '([A-Za-z_]\w*)": (
        r"'\1' holds different kinds of value, such as arrays of integers and of floats. Give each kind its own name"
    ),
    r"Cannot unify": "its branches give different kinds of value. Give as many numbers, or the same kind of array",
    r"tuple index out of range": "an index is beyond the end of a tuple. Check the length of the state and of u",
    r"(getitem|getiter)>?\)?.{0,80}\(Tuple\(": (
        "a tuple that mixes integers and floats is looped over, or has a varying index. Make all its items floats"
    ),
    r"getitem\(UniTuple\(.*slice": "a tuple's slice must have ends that are written out. Use an array, or a loop",
    r"setitem\(readonly": "it changes an array that outlasts the call. Change a copy",
    r"Int value is too large": "an integer has more than 64 bits. Write it as a float",
    r"runaway recursion": "a function calls itself. Write a loop",
    r"too many (positional )?arguments": (
        "a function compiles only with fewer arguments. For math.log(x, b), divide by math.log(b)"
    ),
    r"Cannot capture": "a lambda or an inner function that is handed on uses a variable from outside. Write a loop",
    r"format spec": "a format in an f-string does not compile. Leave out what follows the colon",
    r"setattr|attribute '\w+' on": "it sets an attribute. Keep all that changes in the state",
    r"yield in a closure": "a generator does not compile here. Write a list in [ ], or a loop",
    r"(?i)unsupported (opcode|bytecode)|Use of unknown opcode|exception matching|Exception object": (
        "this kind of statement does not compile. Use assignments, if, for and while, with imports at the file's top"
    ),
}
"""What numba's report says, and what we say for it. The first that matches is taken."""
_OTHER_CAUSE = (
    "this line uses more than numbers, tuples, arrays, math and the variates. Write it with those, or work it out "
    "in a property"
)
_PLACE = re.compile(r'File "([^"]+)", line (\d+)|Raised from (?:\S+ )?([^\n(]+) \((\d+)\)')
_LONGEST_QUOTE = 80


def explained(model: Any, methods: Mapping[str, Any], error: Exception) -> str:
    """The message for a model with these methods."""
    report = re.sub(r"\x1b\[[0-9;]*m", "", f"{error}\n{_places_at_work(error)}")
    matches = ((re.search(pattern, report), words) for pattern, words in _CAUSES.items())
    cause = next((match.expand(words) for match, words in matches if match), _OTHER_CAUSE)
    file, line = _place(methods, report)
    text = linecache.getline(file, line).strip()[:_LONGEST_QUOTE]
    place = f"{Path(file).name}, line {line}{': ' + text if text else ''}"
    return f"{type(model).__name__} does not compile ({place}): {cause}. debug = true runs plain Python."


def _places_at_work(error: Exception) -> str:
    """The lines that numba was working on, innermost first. An error that it did not foresee names none itself."""
    workers = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__)]
    places = [vars(worker).get("loc") for worker in reversed(workers) if hasattr(worker, "__dict__")]
    return "\n".join(f'File "{place.filename}", line {place.line}' for place in places if isinstance(place, ir.Loc))


def _place(methods: Mapping[str, Any], report: str) -> tuple[str, int]:
    """The innermost line of the model's in a report. If there is none, the first of the method that is to blame."""
    codes = [function.__code__ for method in methods.values() for function in functions_reached(method)]
    package = Path(__file__).parents[2]
    ours = (str(package / "pipeline"), str(package / "models" / "variates"))
    files = {Path(code.co_filename).name: code.co_filename for code in codes if not code.co_filename.startswith(ours)}
    for match in _PLACE.finditer(report):
        name = Path(match[1] or match[3]).name
        if name in files:
            return files[name], int(match[2] or match[4])
    named = [name for name in re.findall(r"self\.(\w+)\(", report) if name in methods]
    code = functions_reached(methods[named[0]])[0].__code__ if named else codes[0]
    return code.co_filename, code.co_firstlineno
