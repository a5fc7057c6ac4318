"""The problems that a sweep can pose, by the names that sweep files use."""

from .hitting_time import HittingTimeProblem
from .mean import MeanProblem
from .problem import Problem
from .splitting import SplittingProblem

PROBLEMS: dict[str, Problem] = {
    "hitting-time": HittingTimeProblem(),
    "mean": MeanProblem(),
    "splitting": SplittingProblem(),
}
