"""From the rows of a hitting time to its distribution."""

import numpy as np

from ...estimates import NO_ESTIMATE, Estimate, stacked
from ...job import Request
from ...summaries import Influence
from ..problem import CellResults, Roles
from .doubts import Doubts
from .estimators import ESTIMATORS, Distribution
from .estimators.cycles import Cycles, gather
from .readings import Floors, reader_of
from .records import HittingFacts


def estimate_distribution(roles: Roles, facts: HittingFacts, request: Request, brief: bool) -> CellResults:
    """Every estimator's quantiles, tail expectations and cdf, with the means and the probability."""
    cycles = gather(roles, facts.clock_scale, facts.guided)
    distributions, floors = _distributions(cycles, facts, request), Floors(roles, cycles, facts)
    by_name = {name: reader_of(each, floors, request.confidence) for name, each in distributions.items()}
    readers = [by_name.get(name) for name in request.estimators]
    quantiles = [reader.quantiles(request.q) if reader else NO_ESTIMATE for reader in readers]
    tails = [reader.tail_expectations(request.q) if reader else NO_ESTIMATE for reader in readers]
    cdfs = [reader.cdf(request.t) if reader else NO_ESTIMATE for reader in readers]

    def scalar(versions: np.ndarray, relative_floor: float) -> Estimate:
        if not cycles.probability[0] > 0.0:
            return NO_ESTIMATE
        return cycles.jackknife(versions).with_error_at_least(relative_floor * versions[0])

    decomposed = (cycles.hitting + cycles.crude_returning) / cycles.probability
    results = CellResults(values={"crude_share_used": ((), facts.crude_share)})
    results.estimates = {
        "estimate": (("q", "estimator"), stacked(quantiles, len(request.q))),
        "tail_expectation": (("q", "estimator"), stacked(tails, len(request.q))),
        "cdf": (("t", "estimator"), stacked(cdfs, len(request.t))),
        "mean_time": ((), scalar(cycles.linear_mean, floors.mean)),
        "mean_time_decomposed": ((), scalar(decomposed, floors.decomposed)),
        "hit_probability": ((), scalar(cycles.probability, floors.probability)._replace(most=1.0)),
    }
    if not cycles.probability[0] > 0.0:
        results.warnings.append(
            "No cycle reached the target, so there is no estimate. Use importance sampling, or more chains."
        )
    elif not brief:
        Doubts(roles, cycles, distributions, facts, request).add_to(results)
    for name in request.estimators:
        if name not in facts.estimators:
            results.warnings.append(f"What is stored does not serve {name}. Run the sweep with that estimator.")
    return results


def quantile_influences(roles: Roles, facts: HittingFacts, request: Request) -> dict[str, Influence]:
    """The influence of each role's randomizations on the quantiles, by q and estimator."""
    cycles = gather(roles, facts.clock_scale, facts.guided)
    versions = np.full((len(cycles.length), len(request.q), len(request.estimators)), np.nan)
    for name, distribution in _distributions(cycles, facts, request).items():
        versions[:, :, request.estimators.index(name)] = np.transpose([distribution.quantile(q) for q in request.q])
    return cycles.influences(versions)


def _distributions(cycles: Cycles, facts: HittingFacts, request: Request) -> dict[str, Distribution]:
    """The estimators that are asked for and that the rows can serve. There are none if no cycle has hit."""
    if not cycles.probability[0] > 0.0:
        return {}
    return {name: ESTIMATORS[name](cycles) for name in request.estimators if name in facts.estimators}
