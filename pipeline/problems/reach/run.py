"""One randomization of the probability of reaching the target."""

import numpy as np

from ...engines import walkers_for
from ...engines.walkers import GOING, ON_TARGET, PARKED, Course, Walkers, with_status
from ...guides.importance.by_states import importance_by_states
from ...guides.importance.correction import Generation
from ...guides.importance.function import Importance
from ...guides.window import DEFENCE, Window
from .records import Columns, ReachJob, ReachSetup

_MOST_GENERATIONS = 100


class Attempts:
    """Simulates a cell's randomizations. The last one leaves its `arrivals` and, if `traced`, its `generations`."""

    def __init__(self, job: ReachJob, setup: ReachSetup, traced: bool = False) -> None:
        self._traced = traced
        self.generations: list[Generation] = []
        self.arrivals: list[np.ndarray] = []
        self._horizon, self._chains = job.model.horizon, job.method.chains
        self.importance: Importance | None = setup.importance
        defence = DEFENCE if setup.tilted else 0.0
        if setup.by_states:
            solved = importance_by_states(job.model, setup.steps)
            assert solved is not None
            self.importance, defence = solved.importance, 0.0 if solved.sure else defence
        self.walkers: Walkers = walkers_for(
            job.model, job.method, Course(self.importance, setup.tilted, defence, traced=traced)
        )
        # In a slice of a single step, solved states are tilted towards the next slice's importance, which is exact.
        lengths = np.diff(self.importance.ends, prepend=0.0) if self.importance else np.empty(0)
        self._looks_ahead = ((lengths == 1.0) & (setup.by_states and not self.walkers.continuous)).tolist()

    def __call__(self, key: np.uint64) -> tuple[int, Columns[np.ndarray]]:
        walkers, rows, importance = self.walkers, self.walkers.rows, self.importance
        self._window, self._reached, self._hits = Window(self._chains, rows.weight, rows.log, key), 0.0, 0
        self.generations, self.arrivals = [], []
        walkers.begin(key, self._window.room if importance else self._chains)
        going = walkers.initial(self._chains)
        self._count_hits(going)
        going = going[:, (going[rows.status] == GOING) & (self._horizon != 0)]
        if importance is None:
            self._count_hits(walkers.advance(going, [np.inf if self._horizon is None else self._horizon], None))
        else:
            going[rows.log] = np.log(max(importance.chance, np.finfo(float).tiny))
            for number, end in enumerate(importance.ends):
                going[rows.log] = walkers.logs(going, [end, *importance.settings(number)])
                going = self._through_slice(going, [end, *importance.settings(number + self._looks_ahead[number])])
        return walkers.work, Columns(np.array([self._reached / self._chains]), np.array([self._hits]))

    def _through_slice(self, going: np.ndarray, settings: list[float]) -> np.ndarray:
        """The chains that come to the slice's end."""
        walkers, rows = self.walkers, self.walkers.rows
        going = self._window.applied(going, self._reached, adapts=False)
        parked, parked_worth = [going[:, :0]], 0.0
        if self._traced:
            parked[0], going = self._new_generation(going, settings)
            parked_worth = self._window.worth(parked[0]).sum()
        while going.size:
            chains = walkers.advance(going, settings, self._window.stride)
            self._count_hits(chains)
            parked.append(with_status(chains, rows.status, PARKED))
            parked_worth += self._window.worth(parked[-1]).sum()
            going = self._window.applied(with_status(chains, rows.status, GOING), parked_worth + self._reached)
            if self._traced and self._horizon is None and len(self.generations) < _MOST_GENERATIONS:
                _, going = self._new_generation(going, settings)
        return np.hstack(parked)

    def _new_generation(self, going: np.ndarray, settings: list[float]) -> tuple[np.ndarray, np.ndarray]:
        """The parked chains and the going ones. A step comes first, so that states that are left at once are seen."""
        walkers, rows = self.walkers, self.walkers.rows
        steps_first = walkers.continuous and self._horizon is not None
        chains = walkers.advance(going, settings, 1) if steps_first else going
        self._count_hits(chains)
        chains = chains[:, np.isin(chains[rows.status], (GOING, PARKED))]
        parents, size = chains[rows.origin].astype(int), chains.shape[1]
        self.generations.append(
            Generation(walkers.measures(chains), self._window.worth(chains), parents, np.zeros(size))
        )
        chains[rows.origin] = np.arange(size)
        waiting = (chains[rows.status] == PARKED) & steps_first
        return chains[:, waiting], chains[:, ~waiting]

    def _count_hits(self, chains: np.ndarray) -> None:
        rows = self.walkers.rows
        hits = with_status(chains, rows.status, ON_TARGET)
        self._reached += hits[rows.weight].sum()
        self._hits += hits.shape[1]
        self.arrivals.append(hits)
        if self.generations:
            np.add.at(self.generations[-1].arrived, hits[rows.origin].astype(int), hits[rows.weight])
