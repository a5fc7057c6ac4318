"""Errors of a sweep."""


class SweepError(ValueError):
    """A sweep cannot be run as it is written."""


class ClusterError(RuntimeError):
    """The cluster failed in a way that stops the whole run."""
