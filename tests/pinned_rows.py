"""The rows that each revision of each method gives. After raising one, run this file to pin its rows."""

import json
import tomllib
from contextlib import chdir

import numpy as np
from conftest import ROOT

from arrayrqmc.pipeline.problems import PROBLEMS
from arrayrqmc.pipeline.revisions import REVISIONS
from arrayrqmc.store.task_results import TaskResults
from arrayrqmc.sweeps.execution.runner import Runner
from arrayrqmc.sweeps.execution.tasks import one_blas_thread
from arrayrqmc.sweeps.planning.growth import extended
from arrayrqmc.sweeps.planning.pilot_runs import planned
from arrayrqmc.sweeps.reading.sweep import load

FOLDER = ROOT / "tests" / "data" / "pinned"
PINS = FOLDER / "rows.json"
SMALL = {"point_sets": "sobol-lms", "k": 5, "replications": 4, "exact": False}
SWEEPS = {name: SMALL | own for name, own in tomllib.loads((FOLDER / "sweeps.toml").read_text()).items()}


def rows_of(name):
    """By unit: its methods' revisions, and a weighted sum of each field of its first row."""
    with chdir(FOLDER):
        sweep = load(SWEEPS[name])
        plan = planned(sweep, extended(None, sweep, name), Runner(TaskResults(None)))
    assert plan.units and not any(cell.record.failure for cell in plan.cells)
    return {name: _summary(unit) for name, unit in sorted(plan.units.items())}


def _summary(unit):
    with one_blas_thread():
        work, values = PROBLEMS[unit.problem].simulator(unit.job, unit.role.setup)(unit.seeds[0])
    fields = {"work": work} | {name: np.ravel(getattr(values, name)) for name in unit.role.fields}
    sums = {name: np.sum(np.abs(own) * np.linspace(1.0, 2.0, np.size(own))) for name, own in fields.items()}
    return {
        "revisions": {method: REVISIONS[method] for method in unit.role.methods},
        "sums": {name: float(f"{total:.10g}") for name, total in sums.items() if total},
    }


def changes(pinned, now):
    """How rows differ from the pinned ones, where no revision accounts for it."""
    found = []
    for unit in pinned.keys() & now.keys():
        old, new = pinned[unit]["sums"], now[unit]["sums"]
        for name in old.keys() | new.keys():
            if not np.isclose(new.get(name, 0.0), old.get(name, 0.0), rtol=1e-7, atol=0.0):
                found.append(f"{unit} has other {name}")
    known = [pinned[unit]["revisions"] for unit in pinned.keys() - now.keys()]
    return found + [f"{unit} is new" for unit in now.keys() - pinned.keys() if now[unit]["revisions"] in known]


def main():
    pins = json.loads(PINS.read_text())
    for name in SWEEPS:
        now, pinned = rows_of(name), pins.get(name, {})
        if found := changes(pinned, now):
            raise SystemExit(f"The rows of {name} have changed without a new revision: {found[0]}.")
        pins[name] = now
    sweeps = []
    for name in SWEEPS:
        units = ",\n".join(f"  {json.dumps(unit)}: {json.dumps(rows)}" for unit, rows in pins[name].items())
        sweeps.append(f"{json.dumps(name)}: {{\n{units}\n}}")
    PINS.write_text("{\n" + ",\n".join(sweeps) + "\n}\n")


if __name__ == "__main__":
    main()
