"""Random expressions in the integers a and b and the floats x and y, and what Python makes of them."""

import importlib.util
import math
import os
import re
import warnings

import numpy as np

INTEGERS = [0, 1, -1, 2, -2, 3, 7, -13, 62, 63, 64, 65, -64, 200, 255, 2**31 - 1, -(2**31), 2**40 + 1, 2**53 - 1]
LONG_INTEGERS = [2**53 + 1, -(2**53) - 1, 2**62, 2**63 - 1, -(2**63)]
FLOATS = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 0.1, 0.15, 7.0, 1e-9, 2.0**53, 2.0**63, -1e30, math.inf, -math.inf]

HEAD = """
import math
import numpy as np
from arrayrqmc.models import JumpChain, Recurrence

BOOLS = np.array([True, False, True])
UINT8 = np.array([1, 2, 250], np.uint8)
INT8 = np.array([-128, 3, 100], np.int8)
INT32 = np.array([-7, 2, 2**31 - 1], np.int32)
UINT32 = np.array([0, 5, 2**32 - 1], np.uint32)
INT64 = np.array([-3, 1, 2**40])
FLOAT32 = np.array([0.1, 0.5, 3e7], np.float32)
FLOAT64 = np.array([-0.7, 0.0, 2.0])
LIST = [4, -1, 0]
FLAGS = (True, True, False)
"""
TABLES = ["BOOLS", "UINT8", "INT8", "INT32", "UINT32", "INT64", "FLOAT32", "FLOAT64", "LIST", "FLAGS"]
_CONSTANTS = ["1", "2", "3", "(-1)", "(-2)", "10", "64", "300", "0.5", "2.0", "0.1", "2**53", "2**62", "True"]
_OPERATORS = ["+", "+", "-", "-", "*", "*", "/", "//", "%", "**", "&", "|", "^", "<<", ">>", "<", "<=", "==", "!="]
_FORMS = [
    *(f"({{}} {symbol} {{}})" for symbol in [*_OPERATORS, "and", "or"]),
    *(f"({symbol}{{}})" for symbol in ("-", "~", "not ")),
    *(f"{name}({{}})" for name in ("abs", "int", "float", "bool", "round")),
    *(f"math.{name}({{}})" for name in ("floor", "ceil", "trunc", "sqrt", "fabs", "exp", "log")),
    *(f"np.{name}({{}})" for name in ("abs", "sign", "floor", "sqrt", "square")),
    *(f"{name}({{}}, {{}})" for name in ("min", "max", "pow", "np.minimum", "np.maximum", "np.power", "np.fmod")),
    *("({} if {} else {})", "divmod({}, {})[1]", "sum(({}, {}))", "round({}, 1)"),
]
_LONGEST_POWER = 10_000


def count(default):
    """How many expressions a test tries."""
    return int(os.environ.get("ARRAYRQMC_TEST_EXPRESSIONS", default))


def expression(source, tables, depth=2):
    """The text of one, and of each of its parts. `source` is a `random.Random`."""
    if not depth or (depth == 1 and source.random() < 0.3):
        entry = f"{source.choice(tables)}[{source.choice('ab')} % 3]"
        text = source.choices([*"abxy", entry, source.choice(_CONSTANTS)], [3, 3, 1, 1, 5, 2])[0]
        text = f"({text})" if "**" in text else text
        return [text]
    form = source.choice(_FORMS)
    operands = [expression(source, tables, depth - 1) for _ in range(form.count("{}"))]
    return [*(part for parts in operands for part in parts), form.format(*(parts[-1] for parts in operands))]


def module_of(path, text):
    path.write_text(HEAD + text)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Unfair(Exception):
    """Python has no value to compare with, and compiled code need not fail."""


def in_python(parts, names):
    """The values of an expression's parts, its own last; None if compiled code must fail.

    Compiled floats give infinity or NaN where Python's raise, and compiled code need not refuse what Python does.
    """
    values = []
    for part in parts:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                if any(symbol in part for symbol in ("**", "<<", "pow(")) and _is_endless(values):
                    raise Unfair
                value = eval(part, dict(names))
            if not isinstance(value, complex) and not math.isnan(value):
                values.append(value)
                continue
        except (ArithmeticError, ValueError, TypeError) as error:
            is_of_integers = any(words in str(error) for words in ("integer division", "integer modulo", "shift count"))
            if is_of_integers and part is parts[-1]:
                return None
        raise Unfair
    return values


def _is_endless(values):
    """Whether the last two values are the operands of a power or a shift that would fill the memory."""
    return len(values) > 1 and type(values[-1]) is int and values[-1] > _LONGEST_POWER


def is_plain(values):
    """Whether no part gives compiled code a reason to fail."""
    return all(type(value) in (bool, int, float) and abs(value) < 2**31 for value in values)


def comparable(text, found):
    """Those of an expression's points, with their values, at which compiled code is said to follow Python.

    NumPy's float16 is refused. And a value that is a float on one branch is a float of 64 bits on all.
    """
    classes = {type(value) for values in found.values() for value in values or ()}
    has_floats = classes & {float, np.float32, np.float64}
    if np.float16 in classes:
        return {}
    if not (has_floats and re.search(r" if | and | or |\b(min|max|sum)\(", text)):
        return found
    if np.float32 in classes or re.search(r"[&|^~]|<<|>>|//|% [^3]|mod", text):
        return {}
    return {at: values for at, values in found.items() if values and not any(map(_is_long_integer, values))}


def _is_long_integer(value):
    return isinstance(value, int | np.integer) and abs(int(value)) >= 2**31 - 1


def agree(text, ours, values):
    """Whether a compiled result is Python's: exactly for an integer, and else to the digits that its parts have."""
    if not any(isinstance(value, float | np.floating) or abs(int(value)) > 2**63 for value in values):
        return ours == float(values[-1])
    digits = 1e-6 if any(isinstance(value, np.float32) for value in values) else 1e-12
    rounds_otherwise = re.search(r"exp\(|log\(|\*\* |pow", text) and re.search(r" [-+%] [^3]|mod", text)
    largest = max((abs(float(value)) for value in values if math.isfinite(value)), default=0.0)
    return math.isclose(ours, values[-1], rel_tol=digits, abs_tol=digits * largest if rounds_otherwise else 1e-300)
