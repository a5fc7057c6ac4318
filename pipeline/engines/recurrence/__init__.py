"""The engine for recurrences.

The model's methods are compiled into one kernel that moves a *block* of 1,024 chains by a step (`compiler.program`).
The stepper calls it from the loop that the compiled engine has too.

Expected costs and the stages of splitting have a *fused loop* of their own. It adds up a block's costs at once, so
that they need not travel through the sort, and retires the chains that have stopped by closing the gaps that they
leave. A block and its points fit the first-level cache, so each step reads and writes the whole matrix only once.
"""
