"""The stages of a simulation: points, sorts, simulation, estimators, analysis. Nothing here is public."""

__all__: list[str] = []
