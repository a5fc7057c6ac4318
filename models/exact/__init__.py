"""Exact answers for jump chains that are small enough. Each solver raises `TooManyStates` for the others."""
