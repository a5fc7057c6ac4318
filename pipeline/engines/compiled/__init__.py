"""The compiled engine, for jump chains whose states seldom recur.

The model is read as variables and events. A whole step is then written as formulas (`step`): the rates, the time to the
next jump, the choice of event, the new state, what the chain adds up, and its sort keys. These become one routine of
machine code, which the loop calls. No state is remembered, so the memory is that of the chains alone.

In continuous time each chain has its own clock, so the rates need no bound and a stiff chain wastes no step. A chain
whose next jump would come after the time that it is advanced to is censored there, which is exact because holding
times have no memory. Schemes advance from one such time to the next, so chains that are sorted together are at about
the same time.
"""
