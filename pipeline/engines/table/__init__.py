"""The engine for jump chains whose states recur.

The model's own Python runs once for each state that a chain reaches, and the answers go into a table (`states`).
From then on a step is a look-up, in a compiled loop (`loop`) that returns to Python only for new states.

The loop does not move chains one by one. All the chains in one state form a *group*, so sorting the groups sorts
the chains. In that order each group is a *run* of consecutive ranks, and so of consecutive points. A step finds how
many of a run's points fall in each outcome's share of (0, 1), either by *stepping*, which looks at every point, or
by *counting*, which works the number out from the point set's structure. The two give the same numbers,
or with `mc` the same distribution.

A group's *mass* is the sum of its chains' likelihood ratios, followed by the weighted moments of their costs so far.
Pooling these is unbiased, because chains in one state have the same future. Only two things cannot be pooled: a
chain's *clock*, the time that it has run, and its own point under a classical point set. Where those are needed the
chains are *followed*, each with a column of its own.
"""
