"""The settings of a method, which a sweep may fix or vary, and what it asks of the analysis."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field


class Options(BaseModel):
    """Method options. Each problem names those that it uses."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    sort: str = "key"
    engine: Literal["auto", "chains", "counts"] = "auto"
    precision: Annotated[float, Field(ge=1e-15, le=0.1)] = 1e-10
    per_step: bool | Annotated[int, Field(ge=0, le=100_000)] = False
    importance_sampling: Literal["auto", "model", "zero-variance", "failure-biasing", "none"] = "auto"
    crude_share: Literal["auto"] | Annotated[float, Field(gt=0, lt=1)] = "auto"
    levels: Literal["auto"] | Annotated[int, Field(ge=1, le=10_000)] | tuple[float, ...] = "auto"
    policy: Literal["fixed-assignment", "random-assignment", "fixed-splitting"] = "fixed-assignment"
    splitting_factor: Literal["auto"] | Annotated[float, Field(ge=1)] = "auto"
    population_cap: Annotated[float, Field(ge=1, le=1024)] = 4.0
    roulette: bool = False


@dataclass(frozen=True)
class Request:
    """What is asked of finished randomizations. It can change without a new simulation."""

    q: tuple[float, ...] = ()
    t: tuple[float, ...] = ()
    estimators: tuple[str, ...] = ()
    confidence: float = 0.95
