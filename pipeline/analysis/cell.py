"""The analysis of one cell. Its rows may come in parts, each of which can be condensed on a worker of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..job import Request
from ..keeping import Reals
from ..problems import PROBLEMS, AnyProblem
from ..problems.problem import CellResults, Dims, PlanFacts, Roles
from ..summaries import Summaries
from .doubts import doubts
from .experiments import Errors, errors_of
from .names import MARKS, variable

Labelled = dict[str, tuple[Dims, Reals]]


@dataclass(frozen=True)
class Inquiry:
    """All that a cell's analysis depends on, besides its rows.

    Attributes
    ----------
    widths, counts
        For each role, the fields of its rows and how many rows it should have.
    exact
        The exact values, by the name of their estimate.
    """

    problem_name: str
    facts: PlanFacts
    request: Request
    widths: dict[str, dict[str, int]]
    counts: dict[str, int]
    experiments: int
    exact: Labelled

    @property
    def problem(self) -> AnyProblem:
        return PROBLEMS[self.problem_name]


@dataclass(frozen=True)
class Condensed:
    """Some or all of a cell's rows, and the errors of the experiments that they make up, if they are all there."""

    roles: dict[str, Summaries]
    errors: Errors | None

    def followed_by(self, later: "Condensed") -> "Condensed":
        roles = {role: Summaries.joined([rows, later.roles[role]]) for role, rows in self.roles.items()}
        return Condensed(roles, self.errors.joined(later.errors) if self.errors and later.errors else None)


@dataclass(frozen=True)
class CellAnalysis:
    """A cell's variables by name, its warnings, and how many of its randomizations are done and still to do."""

    values: Labelled = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    completed: int = 0
    missing: int = 0


def condense(inquiry: Inquiry, rows: Mapping[str, np.ndarray], firsts: Mapping[str, int]) -> Condensed:
    """Condense each role's rows from its `firsts` on. With repeated experiments, they must make up whole ones."""
    pooled = inquiry.problem.pooled
    roles = {
        role: Summaries.of(rows[role], widths, pooled, firsts[role], inquiry.counts[role])
        for role, widths in inquiry.widths.items()
    }
    if inquiry.experiments == 1 or any(len(roles[role]) < len(rows[role]) for role in roles):
        return Condensed(roles, None)
    sizes = {role: count // inquiry.experiments for role, count in inquiry.counts.items()}
    parts = {role: rows[role].reshape(-1, size, rows[role].shape[1]) for role, size in sizes.items()}
    runs = []
    with np.errstate(all="ignore"):
        for tables in zip(*parts.values(), strict=True):
            own = {
                role: Summaries.of(table, inquiry.widths[role], pooled)
                for role, table in zip(parts, tables, strict=True)
            }
            runs.append(inquiry.problem.estimate(own, inquiry.facts, inquiry.request, brief=True))
        return Condensed(roles, errors_of(runs, _aims(inquiry), inquiry.request.confidence))


def count(inquiry: Inquiry, roles: Roles) -> CellAnalysis:
    """How far a cell has got, and nothing else."""
    completed = sum(len(rows) for role, rows in roles.items() if inquiry.problem.counted(role))
    missing = sum(inquiry.counts[role] - len(rows) for role, rows in roles.items())
    return CellAnalysis(completed=completed, missing=missing)


def analyse(inquiry: Inquiry, condensed: Condensed) -> CellAnalysis:
    """Estimates, intervals and warnings. There are none until each role has a finished randomization."""
    roles, facts = condensed.roles, inquiry.facts
    counted = count(inquiry, roles)
    fewest = min(map(len, roles.values()))
    if fewest == 0:
        return counted
    with np.errstate(all="ignore"):
        results = inquiry.problem.estimate(roles, facts, inquiry.request, brief=False)
        values = _costs(inquiry, roles) | results.values | _with_intervals(results, inquiry.request.confidence)
        warnings = [*results.warnings, *doubts(results, _aims(inquiry), facts.foreseen)]
    if condensed.errors:
        values |= condensed.errors.variables()
    if fewest < 2 and not facts.deterministic:
        warnings = ["One replication gives no interval. Use two or more.", *warnings]
    arrays = {name: (dims, np.asarray(value, dtype=float)) for name, (dims, value) in values.items()}
    return CellAnalysis(arrays, tuple(warnings), counted.completed, counted.missing)


def _aims(inquiry: Inquiry) -> dict[str, np.ndarray]:
    """The exact value that each estimate aims at, where it is known."""
    aims = {"estimate": "estimate"} | inquiry.problem.estimates
    return {name: inquiry.exact[aim][1] for name, aim in aims.items() if aim in inquiry.exact}


def _costs(inquiry: Inquiry, roles: Roles) -> dict[str, tuple[Dims, Any]]:
    """The chains, steps and CPU seconds of one replication, and the marks of its method."""
    counted = [rows for role, rows in roles.items() if inquiry.problem.counted(role)]
    done = sum(map(len, counted))
    work = sum(rows.work.sum() for rows in counted)
    # The median time for a step leaves out the randomizations that had to compile or to build a table.
    seconds = sum(np.median(rows.seconds / (rows.work + 1)) * (rows.work + 1).sum() for rows in counted)
    costs = {"chains": ((), inquiry.facts.chains), "work": ((), work / done), "seconds": ((), seconds / done)}
    return costs | {mark: ((), 1.0) for mark in MARKS if getattr(inquiry.facts, mark, False)}


def _with_intervals(results: CellResults, confidence: float) -> dict[str, tuple[Dims, Any]]:
    values: dict[str, tuple[Dims, Any]] = {}
    for name, (dims, estimate) in results.estimates.items():
        low, high = estimate.interval(confidence)
        values[name] = dims, estimate.value
        for part, value in (("std_error", estimate.error), ("ci_low", low), ("ci_high", high)):
            values[variable(name, part)] = dims, value
    dims, main = results.estimates["estimate"]
    return values | {"degrees_of_freedom": (dims, main.freedom)}
