"""The ways in which a simulation is refused or fails."""


class MethodError(ValueError):
    """A method was asked for that cannot serve this model or size."""


class SimulationError(RuntimeError):
    """A simulation broke off."""
