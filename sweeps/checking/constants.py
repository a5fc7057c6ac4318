"""The values of constants, as PRISM's users write them: N=16,p=1/3, and ranges such as N=1:4 or N=16:16:64."""

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from ...models.errors import ModelError
from ...models.formats.language.parsing import number_of
from ..errors import SweepError
from ..reading.settings import as_list
from ..reading.sweep import MOST_CELLS

Constants = str | Iterable[str] | Mapping[str, Any] | None

_OUTER_COMMA = re.compile(r",(?![^=]*\))")
"""One that is followed by a closing bracket before any next NAME= parts the arguments of a function."""
_LARGEST_DENOMINATOR = 10**6


def read_constants(given: Constants) -> dict[str, list[Any]]:
    """Each constant's values."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [given] if isinstance(given, str) else given or ()
        pairs = [_pair(part) for text in texts for part in _OUTER_COMMA.split(text) if part.strip()]
    constants: dict[str, list[Any]] = {}
    for name, value in pairs:
        if name in constants:
            raise SweepError(f"The constant {name} is given twice. For several values, use a range such as 1:2:9.")
        constants[name] = _values(name, value) if isinstance(value, str) else as_list(value)
        if not constants[name]:
            raise SweepError(f"The constant {name} has no value. A range is low:high or low:step:high.")
    if math.prod(map(len, constants.values())) > MOST_CELLS:
        raise SweepError(f"The constants have more than {MOST_CELLS:,} combinations. Take larger steps.")
    return constants


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise SweepError(f"'{text.strip()}' is not of the form NAME=VALUE. Write constants as in N=16:16:64,T=0.5.")
    return name.strip(), value


def _values(name: str, text: str) -> list[Any]:
    mend = "Give a number, an expression such as 1/3, true or false, low:high, or low:step:high."
    try:
        parts = [number_of(part.strip().removeprefix("+")) for part in text.lower().split(":")]
    except ModelError as error:
        raise SweepError(f"{name}={text} is not valid. {mend} In {error}") from None
    if len(parts) > 3 or not all(map(math.isfinite, parts)) or (len(parts) > 1 and bool in map(type, parts)):
        raise SweepError(f"{name}={text} is not valid. {mend}")
    if len(parts) == 1:
        return parts
    low, high = _fraction(parts[0]), _fraction(parts[-1])
    step = _fraction(parts[1] if len(parts) == 3 else 1)
    if step <= 0 or (high - low) / step >= MOST_CELLS:
        raise SweepError(f"{name}={text} needs a step above 0, and at most {MOST_CELLS:,} values.")
    kind = float if float in map(type, parts) else int
    return [kind(low + number * step) for number in range(math.floor((high - low) / step) + 1)]


def _fraction(number: float) -> Fraction:
    """The fraction or the decimal that was meant, so that steps of 1/3 or 0.1 come exactly to the end of a range."""
    simple = Fraction(number).limit_denominator(_LARGEST_DENOMINATOR)
    return simple if float(simple) == number else Fraction(repr(number))
