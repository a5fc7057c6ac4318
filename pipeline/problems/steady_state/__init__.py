"""The long-run cost for each unit of time, or each step.

Where a state recurs often, that is the mean cost of a cycle from it over the cycle's mean length, and has no bias.
Where none does, chains are warmed up, and then averaged over a long run. Pilot runs tell which.
"""
