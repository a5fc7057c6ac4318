"""Laws of scipy's, and empirical ones, in a compiled step.

A distribution's inverse cdf is built once (`inversion`), as polynomial pieces (`fitting`) in a table (`table`).
Compiled code gets the table in place of the distribution: from `self` like any other value (`members`), or where the
code names the distribution itself, as in ``stats.beta.ppf(u[0], 2, 5)`` (`calls`).
"""
