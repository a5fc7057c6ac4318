"""The answer to one property for one set of constants, and whether it meets the property's bound."""

import math
import operator
from dataclasses import dataclass, field, replace
from typing import Any

from ...models.formats.properties.questions import Threshold

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_EXACT_TO = 1e-9
"""Relatively. A solver rounds, and uniformization leaves a little out."""

UNDECIDED = "undecided"


@dataclass(frozen=True)
class Answer:
    """`verdict` is "true", "false" or "undecided" for a property with a bound.

    `remarks` are the lines of `warning` that only say how the model was understood, and cast no doubt.
    """

    property: str
    constants: dict[str, Any] = field(default_factory=dict)
    estimate: float = math.nan
    std_error: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    exact: float = math.nan
    verdict: str = ""
    method: str = ""
    chains: int = 0
    seconds: float = 0.0
    warning: str = ""
    failure: str = ""
    remarks: tuple[str, ...] = ()


FIELDS = tuple(name for name in Answer.__dataclass_fields__ if name not in ("property", "constants", "remarks"))


def half_width(answer: Answer) -> float:
    """The longer side of the interval."""
    return max(answer.ci_high - answer.estimate, answer.estimate - answer.ci_low)


def relative_half_width(answer: Answer) -> float:
    """Infinite for an estimate of 0, unless that is known to be right."""
    if math.isinf(answer.estimate) or answer.estimate == answer.exact == 0.0:
        return 0.0
    return half_width(answer) / abs(answer.estimate) if answer.estimate else math.inf


def is_borne_out(answer: Answer) -> bool:
    """Whether there is an exact value, and it lies within twice the interval."""
    return abs(answer.estimate - answer.exact) <= 2.0 * half_width(answer) + _EXACT_TO * abs(answer.exact)


def is_in_doubt(answer: Answer) -> bool:
    """Whether it has a warning that an exact value does not dispel."""
    doubts = set(answer.warning.splitlines()) - set(answer.remarks)
    return bool(doubts) and not (is_borne_out(answer) or math.isinf(answer.estimate))


def from_exact(answer: Answer, why: str) -> Answer:
    """The exact value in the place of a simulation that did not serve."""
    value, error = answer.exact, _EXACT_TO * abs(answer.exact)
    interval = {"std_error": error, "ci_low": value - error, "ci_high": value + error}
    return replace(answer, estimate=value, **interval, method="exact", chains=0, warning=why, failure="")


def verdict_of(answer: Answer, threshold: Threshold | None, margin: float = 1.0) -> str:
    """Decided if all of the interval, made `margin` times as long, lies on one side, and no warning casts doubt."""
    if threshold is None or answer.failure:
        return ""
    ends = [answer.ci_low, answer.ci_high]
    if margin != 1.0:
        ends = [answer.estimate + margin * (end - answer.estimate) for end in ends]
    meets = {_RELATIONS[threshold.relation](end, threshold.value) for end in ends}
    return UNDECIDED if len(meets) > 1 or is_in_doubt(answer) else str(meets.pop()).lower()
