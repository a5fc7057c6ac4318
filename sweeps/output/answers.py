"""The answers to properties: as a table, as CSV and as a Dataset."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...pipeline.analysis.names import free_name
from ..checking.answers import FIELDS, Answer, half_width, relative_half_width
from .notices import printable, wrapped
from .tables import csv_text

_MOST_DIGITS = 12


def print_progress(answer: Answer) -> None:
    """Tell of a round on standard error."""
    outcome = "failed"
    if not answer.failure:
        outcome = f"{_shown(answer, answer.estimate)} {_precision(answer)}, {answer.chains:,} chains"
    print(f"{_title(answer)}: {outcome}", file=sys.stderr, flush=True)


def answers_text(answers: Sequence[Answer], constants: Mapping[str, list[Any]], confidence: float) -> str:
    """A table without the columns that would be empty, and the notices."""
    ranged = [name for name, values in constants.items() if len(values) > 1]
    headings = ["property", *ranged, "verdict", "estimate", "", f"{100 * confidence:g}% interval", "exact", "method"]
    rows = [[own.property, *(str(_constant(own, name)) for name in ranged), *_cells(own)] for own in answers]
    columns = [[heading, *cells] for heading, *cells in zip([*headings, "seconds"], *rows, strict=True) if any(cells)]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    table = "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
    return "\n\n".join([table, *map(wrapped, notices_of(answers))])


def notices_of(answers: Sequence[Answer]) -> list[str]:
    lines = []
    for answer in answers:
        lines += [f"Failed: {answer.failure} [{_title(answer)}]"] if answer.failure else []
        for text in answer.warning.splitlines():
            word = "Note" if answer.method == "exact" or text in answer.remarks else "Warning"
            lines.append(f"{word}: {text} [{_title(answer)}]")
    return list(map(printable, lines))


def answers_csv(answers: Sequence[Answer], constants: Mapping[str, list[Any]]) -> str:
    """With every digit. A constant that a property does not use is left empty."""
    rows: list[list[Any]] = [["property", *_headings(constants).values(), *FIELDS]]
    for answer in answers:
        values = [_constant(answer, name) for name in constants]
        rows.append([answer.property, *values, *(getattr(answer, name) for name in FIELDS)])
    return csv_text(rows)


def answers_dataset(answers: Sequence[Answer], constants: Mapping[str, list[Any]]) -> xr.Dataset:
    """Over `property` and the constants. An answer is repeated along a constant that its property does not use."""
    titles = list(dict.fromkeys(answer.property for answer in answers))
    axes = {name: list(dict.fromkeys(values)) for name, values in constants.items()}
    chosen = np.empty((len(titles), *map(len, axes.values())), int)
    for number, answer in enumerate(answers):
        at = [
            values.index(answer.constants[name]) if name in answer.constants else slice(None)
            for name, values in axes.items()
        ]
        chosen[(titles.index(answer.property), *at)] = number
    coordinates = {"property": titles} | {heading: axes[name] for name, heading in _headings(constants).items()}
    variables = {name: np.array([getattr(answer, name) for answer in answers])[chosen] for name in FIELDS}
    return xr.Dataset({name: (tuple(coordinates), values) for name, values in variables.items()}, coordinates)


def _headings(constants: Mapping[str, list[Any]]) -> dict[str, str]:
    return {name: free_name(name, {"property", *FIELDS, *(constants.keys() - {name})}) for name in constants}


def _title(answer: Answer) -> str:
    return ", ".join([answer.property, *(f"{name}={_constant(answer, name)}" for name in answer.constants)])


def _constant(answer: Answer, name: str) -> str | float:
    """A number stays one, so that CSV does not take its minus sign for a formula's."""
    value = answer.constants.get(name, "")
    if isinstance(value, str | bool | np.bool_):
        return str(value).lower()
    return int(value) if str(value).endswith(".0") else value


def _cells(answer: Answer) -> list[str]:
    if answer.failure:
        return ["", "failed", "", "", "", "", ""]
    if math.isnan(answer.estimate):
        return [answer.verdict, "", "", "", "", answer.method, ""]
    interval = f"[{_shown(answer, answer.ci_low)}, {_shown(answer, answer.ci_high)}]"
    exact = "" if math.isnan(answer.exact) else _shown(answer, answer.exact)
    estimate = _shown(answer, answer.estimate)
    return [answer.verdict, estimate, _precision(answer), interval, exact, answer.method, f"{answer.seconds:.1f}"]


def _precision(answer: Answer) -> str:
    relative = relative_half_width(answer)
    return f"±{100 * relative:.2g}%" if 0.0 < relative < 0.995 else ""


def _shown(answer: Answer, value: float) -> str:
    """With the digits that the interval's length calls for, and two more."""
    ratio = abs(answer.estimate) / half_width(answer) if half_width(answer) > 0.0 else math.inf
    digits = _MOST_DIGITS if ratio > 10.0**_MOST_DIGITS else int(math.log10(max(ratio, 1.0))) + 3
    return f"{value:.{min(digits, _MOST_DIGITS)}g}"
