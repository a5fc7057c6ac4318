"""An (s, S) inventory with Poisson demand and lost sales."""

from arrayrqmc.models import Recurrence, poisson


class Inventory(Recurrence):
    reorder_point: int = 20
    order_up_to: int = 60
    mean_demand: float = 15.0
    order_cost: float = 32.0
    holding_cost: float = 1.0
    shortage_cost: float = 10.0
    horizon: int = 52

    outputs = ("weekly_cost", "lost_sales")

    def check(self):
        if self.reorder_point > self.order_up_to:
            raise ValueError("reorder_point must not exceed order_up_to.")

    def start(self):
        return self.order_up_to

    def balance(self, stock, u):
        """The stock after any order and the week's demand; below zero if sales were lost."""
        return (self.order_up_to if stock < self.reorder_point else stock) - poisson(u[0], self.mean_demand)

    def step(self, stock, u, j):
        return max(0, self.balance(stock, u))

    def step_cost(self, stock, u, j):
        left = self.balance(stock, u)
        lost = max(0, -left)
        cost = self.order_cost * (stock < self.reorder_point) + self.holding_cost * max(0, left)
        return (cost + self.shortage_cost * lost) / self.horizon, lost / self.horizon

    def key(self, stock, j):
        """The stock after ordering, which is what the future depends on."""
        return self.order_up_to + 1 if stock < self.reorder_point else stock
