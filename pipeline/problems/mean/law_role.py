"""Planning and simulating the role that gives the law of the costs."""

from dataclasses import replace

import numpy as np

from ....models.base import JumpChain
from ...engines import followers_for
from ...engines.choice import why_not_compiled
from ...engines.followers import Followers, Following
from ...engines.method import MOST_STEPPED_K
from ...errors import MethodError
from ...keeping import digest
from ..pilots import Pilots
from ..problem import Role, Simulator
from .bins import BINS, MOMENTS, Edges
from .pilots import MeanJob
from .records import LAW, LawColumns, MeanSetup

_LEAST_LAW_K, _MOST_LAW_K, _LAW_STEPS = 10, 15, 2e7


def _law_is_compiled(job: MeanJob) -> bool:
    """Chains that keep their own costs are far quicker so, even where the mean has a table."""
    if job.compiled or not isinstance(job.model, JumpChain):
        return bool(job.compiled)
    return job.options.engine == "auto" and not job.debug and not why_not_compiled(job.model, costs=True)


def law_role(job: MeanJob, pilot: MeanJob, length: float, pilots: Pilots) -> Role[MeanSetup]:
    if job.k > MOST_STEPPED_K:
        raise MethodError(f"Quantiles need chains that are stepped, so k may be {MOST_STEPPED_K} at most. Lower k.")
    compiled = _law_is_compiled(job)
    edges = pilots.run(_law_edges, pilot, compiled, length)
    return Role(
        draws={"point_set": job.point_set, "k": job.k, "sort": job.method.sort, "role": LAW},
        records={"compiled": compiled, "edges": digest([each.model_dump() for each in edges])},
        methods=replace(job, compiled=compiled).methods("quantiles"),
        fields=LawColumns(len(edges) * BINS * MOMENTS)._asdict(),
        setup=MeanSetup(edges=edges),
        bytes_per_chain=_followers(job, compiled).bytes_per_chain,
        steps_per_chain=length,
    )


def law_simulator(job: MeanJob, setup: MeanSetup) -> Simulator:
    followers = _followers(job, _law_is_compiled(job))

    def simulate(key: np.uint64) -> tuple[int, LawColumns[np.ndarray]]:
        found = followers.follow(key)
        summaries = [edges.summary(costs) for edges, costs in zip(setup.edges, found.totals, strict=True)]
        return found.work, LawColumns(np.array(summaries))

    return simulate


def _followers(job: MeanJob, compiled: bool) -> Followers:
    """Those for the law of the costs. A fitted sort is for the mean, so the model's key stands in for it."""
    method = replace(job.method, engine="compiled" if compiled else "auto")
    return followers_for(job.model, replace(method, sort="key") if method.needs_fit else method, Following("costs"))


def _law_edges(job: MeanJob, compiled: bool, steps: float) -> tuple[Edges, ...]:
    """From independent paths, which have about so many steps."""
    slowness = _followers(job, compiled).slowness
    k = int(np.clip(np.log2(_LAW_STEPS / slowness / (steps + 1.0)), _LEAST_LAW_K, _MOST_LAW_K))
    costs = _followers(replace(job, k=k), compiled).follow(job.seeds(role="law pilot")[0]).totals
    if not np.isfinite(costs).all():
        raise MethodError(
            f"Some costs of {type(job.model).__name__} are infinite, so they have no quantiles. Remove q."
        )
    return tuple(map(Edges.of, costs))
