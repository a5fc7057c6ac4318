"""Recurrences whose state, costs or keys are NumPy arrays.

A kernel for tuples has a line for each number, which would take minutes to compile for hundreds. Here it has loops
instead (`source`), over small functions (`columns`). Each method gets a copy of the state, and so may change it in
place. The trial run sees arrays as tuples (`compiler.watching`).
"""
