"""Planning and simulating the role that gives the distribution of the costs."""

from dataclasses import replace

import numpy as np

from ....models.query import costs_query
from ...engines.method import MOST_STEPPED_K
from ...errors import MethodError
from ...keeping import digest
from ...pilots.memo import Pilots
from ...pilots.table_size import why_not_compiled
from ...schemes.totals import TotalRuns
from ..problem import Role, Simulator
from .bins import BINS, MOMENTS, BinEdges
from .records import QUANTILES, MeanJob, MeanSetup, QuantileColumns

_LEAST_PILOT_K, _MOST_PILOT_K, _PILOT_STEPS = 10, 15, 2e7


def _is_compiled(job: MeanJob) -> bool:
    """Chains that keep their own costs are far quicker so, even where the mean has a table."""
    if job.compiled or not (query := costs_query(job.model)).lists_jumps:
        return bool(job.compiled)
    return job.options.engine == "auto" and not job.debug and not why_not_compiled(query.jump_chain, costs=True)


def quantile_role(job: MeanJob, pilot: MeanJob, length: float, pilots: Pilots) -> Role[MeanSetup]:
    if job.k > MOST_STEPPED_K:
        raise MethodError(f"Quantiles need chains that are stepped, so k may be {MOST_STEPPED_K} at most. Lower k.")
    compiled = _is_compiled(job)
    edges = pilots.run(_bin_edges, pilot, compiled, length)
    stepper = _total_runs(job, compiled).stepper
    return Role(
        draws={"point_set": job.point_set, "k": job.k, "sort": job.method.sort, "role": QUANTILES},
        records={"compiled": compiled, "edges": digest([each.model_dump() for each in edges])},
        methods=job.methods(stepper.engine, "quantiles"),
        fields=QuantileColumns(len(edges) * BINS * MOMENTS)._asdict(),
        setup=MeanSetup(edges=edges),
        bytes_per_chain=stepper.bytes_per_chain,
        steps_per_chain=length,
    )


def quantile_simulator(job: MeanJob, setup: MeanSetup) -> Simulator:
    runs = _total_runs(job, _is_compiled(job))

    def simulate(seed: np.uint64) -> tuple[int, QuantileColumns[np.ndarray]]:
        found = runs.totals(seed)
        summaries = [edges.summary(costs) for edges, costs in zip(setup.edges, found.totals, strict=True)]
        return found.work, QuantileColumns(np.array(summaries))

    return simulate


def _total_runs(job: MeanJob, compiled: bool) -> TotalRuns:
    """Those for the distribution of the costs. A fitted sort is for the mean, so the model's key stands in for it."""
    method = replace(job.method, engine="compiled" if compiled else "auto")
    return TotalRuns(costs_query(job.model), replace(method, sort="key") if method.needs_fit else method)


def _bin_edges(job: MeanJob, compiled: bool, steps: float) -> tuple[BinEdges, ...]:
    """From independent paths, which have about so many steps."""
    slowness = _total_runs(job, compiled).slowness
    k = int(np.clip(np.log2(_PILOT_STEPS / slowness / (steps + 1.0)), _LEAST_PILOT_K, _MOST_PILOT_K))
    costs = _total_runs(replace(job, k=k), compiled).totals(job.seeds(role="law pilot")[0]).totals
    if not np.isfinite(costs).all():
        raise MethodError(
            f"Some costs of {type(job.model).__name__} are infinite, so they have no quantiles. Remove q."
        )
    return tuple(map(BinEdges.of, costs))
