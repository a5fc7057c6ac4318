from collections.abc import Iterator

from pydantic import NonNegativeInt, PositiveInt

from ..base import JumpChain


class Gambler(JumpChain):
    """A gambler's capital after `games` games.

    Each dollar staked pays 1, 2, … or 10 with probability 0.01 each, and else nothing. The stake is 2 above a
    capital of 100, else 1, and nothing once the capital is gone (Lécot and Tuffin 2004, section 4.2).
    """

    capital: NonNegativeInt = 2780
    games: PositiveInt = 1440

    continuous = False
    outputs = ("final",)

    @property
    def horizon(self) -> int:
        return self.games

    def start(self) -> int:
        return self.capital

    def jumps(self, capital: int) -> Iterator[tuple[int, float]]:
        stake = 2 if capital > 100 else min(capital, 1)
        for payout in range(11):
            yield capital + stake * (payout - 1), 0.01 if payout else 0.9

    def final_cost(self, capital: int) -> float:
        return capital
