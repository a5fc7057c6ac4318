"""What the table's loop is given, and what it fills in."""

from typing import NamedTuple

import numpy as np

DONE, NEEDS_STATES, STEP_LIMIT = range(3)
"""Why the loop has returned."""

GOES_ON, ENDED, REACHED = -1, 0, 1
"""What becomes of a group at a step. ENDED is any stop other than at the target or level."""

GROUPS, STEP, WORK, CHAINS = range(4)
"""The entries of `TableTally.counters`."""

HIT_COUNT, HIT_NORM = range(2)
"""The entries of `TableTally.hits`."""

CLOCK, WEIGHT, ORIGIN = range(3)
"""The rows of `Chains.data`. ORIGIN is the index of a chain's own point."""

OUTCOME, HOLDING = range(2)
"""What each coordinate of a point draws."""

MEAN_TIMES, EXPONENTIAL_TIMES, GEOMETRIC_TIMES = range(3)
"""The distribution of a holding time. It is geometric in discrete time, if a state's jumps to itself are skipped."""

NO_HORIZON = -1


class Stopping(NamedTuple):
    """When chains stop. With `leaves_start`, they begin in a state in which they would stop later on."""

    horizon: int
    max_steps: int
    leaves_start: bool


class Paying(NamedTuple):
    """How costs are added up.

    Attributes
    ----------
    weights
        The weights of the costs at each step, as in `Schedule`.
    moments
        How many moments of each chain's total cost are kept.
    holding
        The distribution of the holding times, in those moments and in the clocks.
    """

    weights: np.ndarray
    moments: int
    holding: int


class Clocks(NamedTuple):
    """The ending whose clocks are binned (GOES_ON for no clocks), their unit, and whether they order a group."""

    binned: int
    scale: float
    sorted: bool


class Ranking(NamedTuple):
    """How chains meet their points.

    Attributes
    ----------
    first_key
        The first column of the table's keys that the groups are sorted by.
    components
        The length of a state, which fills the last columns of the table's keys.
    own_points
        If chains keep their own points, how many there are; else 0.
    shortest_counted
        Runs of this length or more are counted instead of stepped.
    """

    first_key: int
    components: int
    own_points: int
    shortest_counted: int


class Rules(NamedTuple):
    """What a pass of the loop does."""

    stopping: Stopping
    paying: Paying
    clocks: Clocks
    ranking: Ranking


class Groups(NamedTuple):
    """Occupied states, with their numbers of chains and their mass: the weight, then weighted moments by output."""

    state: np.ndarray
    size: np.ndarray
    mass: np.ndarray


class Chains(NamedTuple):
    """What is kept chain by chain. The arrays that a method does not need are empty.

    Attributes
    ----------
    group
        The group of each followed chain.
    data, sorted
        The followed chains' rows, after a step and after the sort.
    states
        For a sort in several dimensions, a row for each component of the state.
    picks
        The index of each chain's point, where that is not its rank.
    """

    group: np.ndarray
    data: np.ndarray
    sorted: np.ndarray
    states: np.ndarray
    picks: np.ndarray


class Scratch(NamedTuple):
    """Working space for one step.

    Attributes
    ----------
    runs
        The groups that go on, in sorted order, each with the mass of one of its chains.
    place
        Each state's group. It needs no clearing, since a stale entry fails the check against `Groups.state`.
    ending, next_free
        For each group, what becomes of it, and the next rank that one of its followed chains takes.
    alive, keys
        The groups that go on, and a column of sort keys for each.
    below
        For each outcome of a run, how many of its chains take that outcome or an earlier one.
    """

    runs: Groups
    place: np.ndarray
    ending: np.ndarray
    alive: np.ndarray
    next_free: np.ndarray
    keys: np.ndarray
    below: np.ndarray


class Values(NamedTuple):
    """A `SolvedValue`, with the node of each of the table's states. Its first slice begins at step `first`."""

    values: np.ndarray
    nodes: np.ndarray
    first: int
    length: int


class TableTally(NamedTuple):
    """What a pass adds up.

    Attributes
    ----------
    by_fate
        Where times are asked for, by step and output: the costs of the chains that go on, and the final costs of those
        that stop. Their squares follow, as further outputs.
    ended
        For ENDED and REACHED, the mass of the chains that stopped so.
    hits
        The number of chains that reached the target or level, and the root of the sum of their squared weights.
    reached
        In splitting, the weight that reached the level in each state.
    """

    costs: np.ndarray
    by_step: np.ndarray
    by_fate: np.ndarray
    ended: np.ndarray
    hits: np.ndarray
    reached: np.ndarray
    histogram: np.ndarray
    atoms: np.ndarray
    counters: np.ndarray
