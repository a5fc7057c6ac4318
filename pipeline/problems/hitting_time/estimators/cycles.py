"""Means over regenerative cycles, with their jackknife versions."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....engines.sums import FIRST_MOMENT, SECOND_MOMENT, TOTAL_WEIGHT
from ....estimates import Estimate, skewness
from ....summaries import Influence, Summaries
from ..records import CRUDE, DIRECT, IMPORTANCE, CycleColumns
from .density import Density
from .lattice import Lattice

_RARE = 0.25
"""Hits count as rare if they make up less than this share of every moment."""

Law = Density | Lattice


class Sample(NamedTuple):
    """A role's groups of randomizations, and the versions that each leave one of them out."""

    groups: np.ndarray
    versions: slice


@dataclass(frozen=True)
class Cycles:
    """Means for one cycle, where τ is its length and T the hitting time.

    Each array has a version of the mean along its first axis. Version 0 uses every randomization.

    Attributes
    ----------
    length, length_squared
        ζ = E[min(T, τ)], and the second moment.
    returning
        E[τ^r; τ < T] for r = 0 to 3, as columns. Where hits are rare, crude cycles see too few of them to know
        their part, so it comes from importance sampling and is taken off the moments of all cycles.
    crude_returning
        E[τ; τ < T] from the crude cycles alone.
    probability, hitting
        p = P(T < τ) and E[T; T < τ], by importance sampling.
    returns, hits, direct
        The distributions K of τ given τ < T, H of T given T < τ, and F of T, where clocks were kept.
    crude_probability
        p from the crude cycles.
    guided
        Whether rare, slow cycles make up a part of the length.
    """

    length: np.ndarray
    length_squared: np.ndarray
    returning: np.ndarray
    crude_returning: np.ndarray
    probability: np.ndarray
    hitting: np.ndarray
    returns: Law
    hits: Law
    direct: Law
    crude_probability: np.ndarray
    guided: bool
    samples: dict[str, Sample]

    @property
    def mean(self) -> np.ndarray:
        """μ = ζ / p."""
        return self.length / self.probability

    @cached_property
    def linear_mean(self) -> np.ndarray:
        """μ to first order, whose jackknife is the delta method: Var μ / μ² = Var ζ / ζ² + Var p / p²."""
        return self.mean[0] * (1.0 + (self.length / self.length[0] - self.probability / self.probability[0]))

    @property
    def returning_length(self) -> np.ndarray:
        """E[τ; τ < T]."""
        return self.returning[:, FIRST_MOMENT]

    @property
    def variance_deficit(self) -> np.ndarray:
        """μ² − Var T, from Proposition 1 of Glynn, Nakayama and Tuffin (2020), arranged so that little cancels."""
        return (2.0 * self.mean * (self.length - self.returning_length) - self.length_squared) / self.probability

    def whole(self) -> "Cycles":
        """Version 0 alone."""
        versioned = [field.name for field in fields(self) if field.name not in ("guided", "samples")]
        return replace(self, samples={}, **{name: getattr(self, name)[:1] for name in versioned})

    def jackknife(self, versions: np.ndarray) -> Estimate:
        """A function's estimate and standard error, from its value at each version along the first axis.

        The roles are independent samples, so they add their variances. Welch's rule gives the degrees of freedom.
        """
        value = versions[0]
        scale = np.where(value == 0.0, 1.0, np.abs(value))
        variance, spread, cubes = np.zeros((3, *value.shape))
        for groups, places in self.samples.values():
            shifts = (versions[places] - value) / scale
            influences = (shifts.mean(axis=0) - shifts) * np.sqrt(1.0 - 1.0 / len(groups))
            part = (influences**2).sum(axis=0) if len(groups) > 1 else np.nan
            variance = variance + part
            spread = spread + part**2 / max(len(groups) - 1, 1)
            cubes = cubes + (influences**3).sum(axis=0)
        freedom = np.where(spread > 0.0, variance**2 / spread, np.where(np.isnan(value), np.nan, np.inf))
        skew = skewness(variance, cubes, np.minimum(freedom + 1.0, len(versions)))
        return Estimate(value, scale * np.sqrt(variance), freedom, skew, least=0.0)

    def influences(self, versions: np.ndarray) -> dict[str, Influence]:
        """The influence of each role's groups on a function, from its value at each version along the first axis."""
        found = {}
        for role, (groups, places) in self.samples.items():
            left_out = versions[places]
            found[role] = Influence(groups, (left_out.mean(axis=0) - left_out) * np.sqrt(1.0 - 1.0 / len(groups)))
        return found


def gather(roles: Mapping[str, Summaries], scale: float, guided: bool) -> Cycles:
    """Average each role's randomizations, with all of them and with each group left out."""
    grouped = {role: rows.by_group(CycleColumns) for role, rows in roles.items()}
    total = 1 + sum(len(groups) for groups, _, _ in grouped.values())
    means: dict[str, CycleColumns[np.ndarray]] = {}
    samples: dict[str, Sample] = {}
    first = 1
    for role, (groups, sizes, sums) in grouped.items():
        samples[role] = Sample(groups, slice(first, first + len(groups)))
        fields = [_versions(field, sizes, samples[role].versions, total) for field in sums if field is not None]
        means[role] = CycleColumns(*fields)
        first += len(groups)
    crude, biased = means[CRUDE], means[IMPORTANCE]
    moments = crude.returning + crude.hitting
    rare = bool((biased.hitting[0] < _RARE * moments[0]).all())

    def distribution(role: str) -> Law:
        if role not in means:
            return Density.from_moments(np.empty((total, 0)), scale)
        histogram, atoms = means[role].histogram, means[role].atoms
        return Density.from_moments(histogram, scale) if atoms is None else Lattice.from_moments(histogram, atoms)

    return Cycles(
        length=moments[:, FIRST_MOMENT],
        length_squared=moments[:, SECOND_MOMENT],
        returning=moments - biased.hitting if rare else crude.returning,
        crude_returning=crude.returning[:, FIRST_MOMENT],
        probability=biased.hitting[:, TOTAL_WEIGHT],
        hitting=biased.hitting[:, FIRST_MOMENT],
        returns=distribution(CRUDE),
        hits=distribution(IMPORTANCE),
        direct=distribution(DIRECT),
        crude_probability=crude.hitting[:, TOTAL_WEIGHT],
        guided=guided,
        samples=samples,
    )


def _versions(sums: np.ndarray, sizes: np.ndarray, own: slice, total: int) -> np.ndarray:
    """A field's mean in each of `total` versions, of which only the role's `own` leave one of its groups out."""
    whole = sums.sum(axis=0)
    versions = np.tile(whole / sizes.sum(), (total, 1))
    versions[own] = (whole - sums) / (sizes.sum() - sizes)[:, None]
    return versions
