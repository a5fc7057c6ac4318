"""Running calls with dask, on threads, processes or a cluster.

A *call* is one piece of work for a worker: a model's pilot runs, an exact solution, some randomizations, or a cell's
analysis. A *task* is as many calls as hide dask's overhead. The driver only hands out tasks and writes files.
"""
