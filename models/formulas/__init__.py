"""A jump chain as variables and events, which is the form that compiled code takes.

The state is a row of *variables*. An *event* has a rate, which is 0 where the event cannot happen, and new values for
the variables that it changes. Rates, new values, costs and the target are all *formulas* in the variables.
"""
