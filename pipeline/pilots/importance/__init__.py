"""Finding an importance function for a query with a target, and choosing how to use it (`choice`).

A small chain is solved. A large one is explored along a coordinate (`exploration`) and projected on it (`projection`),
and the result is corrected for the other variables (`correction`).
"""
