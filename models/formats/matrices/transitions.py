"""What every reader returns."""

from typing import NamedTuple

from scipy import sparse


class Transitions(NamedTuple):
    """State names, the square matrix, and what the file says that its entries are."""

    names: list[str]
    matrix: sparse.csr_array
    entries: str | None = None


def numbered(states: int, first: int) -> list[str]:
    """Names for states that have none."""
    return [str(first + number) for number in range(states)]
