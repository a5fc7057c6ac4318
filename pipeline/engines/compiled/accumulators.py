"""What a chain adds up in a step, as formulas: its costs less their control, its time, and a fit's martingales."""

import math
from collections.abc import Sequence

from ....models.asking import InFormulas
from ....models.formulas.events import Event
from ....models.formulas.formula import ONE, Formula, apply, less, negation, select, substituted, total, variable
from ....models.query import Query
from ...guides.steady_value import SteadyValue
from ...guides.value import FittedValue, ValueFormulas, on_stopping
from ..population import ABSENT, OWN_SETTINGS, Rows, holding_cumulants
from ..stepper import Record, Steering, Terms
from .moves import Move, drawn_holding_time


class Accumulators:
    """`costs` are the running costs that are added up."""

    def __init__(self, query: Query, asked: InFormulas, steering: Steering, record: Record) -> None:
        self._query, self._stop, self._guided, self._record = query, asked.stop, steering.guided, record
        self.costs = asked.costs if record.costs else []
        if isinstance(record.control, SteadyValue):
            self.costs = record.control.controlled(query.jump_chain, self.costs)

    def after(self, move: Move, events: Sequence[Event], rows: Rows) -> tuple[dict[int, Formula], Formula]:
        """The new sums by row, and whether some cost has no finite value."""
        record, drawn_time = self._record, select(move.jumps, drawn_holding_time(move.duration, self._query.continuous))
        paid = self._paid(move, drawn_time)
        has_no_value = negation(less(apply("absolute", total(paid)), math.inf))
        if isinstance(record.control, FittedValue):
            paid = [cost - self._control(record.control, output, move, events) for output, cost in enumerate(paid)]
        if record.terms:  # What a chain gains on stopping is known, and needs no coefficient.
            for output, gain in enumerate(on_stopping(self._query.jump_chain)):
                paid[output] -= _martingale(move, [select(*event.after([self._stop, gain])) for event in events])
            paid += self._martingales_of_terms(record.terms, move, events)
        weight = variable(rows.weight) if self._guided else ONE
        added = {row: weight * more for row, more in zip([*rows.costs, *rows.martingales], paid, strict=True)}
        added |= dict(zip(rows.cumulants, holding_cumulants(move.duration, self._query.continuous), strict=False))
        if rows.drawn_time != ABSENT:
            added[rows.drawn_time] = drawn_time
        return {row: variable(row) + more for row, more in added.items()}, has_no_value

    def _paid(self, move: Move, drawn_time: Formula) -> list[Formula]:
        """Up to a horizon in discrete time, a cost is paid in the state that a step leads to."""
        query = self._query
        if query.is_timed and not query.continuous:
            return [cost * move.ratio for cost in substituted(self.costs, move.state)]
        time = drawn_time if self._record.draws_times and not query.is_timed else move.exposure
        return [cost * time for cost in self.costs]

    def _control(self, fitted: FittedValue, output: int, move: Move, events: Sequence[Event]) -> Formula:
        value = ValueFormulas(self._query.jump_chain, fitted, output, OWN_SETTINGS)
        increment = _martingale(move, value.changes(events))
        # The weight's own change moves the weighted value too, and has mean 0.
        return increment + (move.ratio - 1.0) * value.bounded if self._guided else increment

    def _martingales_of_terms(self, terms: Terms, move: Move, events: Sequence[Event]) -> list[Formula]:
        """A term is 0 once the chain has stopped. The drift of a product comes from those of its two features."""
        features = terms.features
        stopping = [event.after([self._stop])[0] for event in events]
        stop_rate = total(map(select, stopping, move.rates))
        rates = [select(stops, 0.0, rate) for stops, rate in zip(stopping, move.rates, strict=True)]
        steps = [
            [_if_possible(rate, new - old) for new, old in zip(event.after(features), features, strict=True)]
            for rate, event in zip(rates, events, strict=True)
        ]
        drifts = [total(rate * own[a] for rate, own in zip(rates, steps, strict=True)) for a in range(len(features))]
        stops, *after = substituted([self._stop, *features], move.state)
        increments = []
        for a, b in terms.pairs:
            together = total(rate * (own[a] * own[b]) for rate, own in zip(rates, steps, strict=True))
            product = features[a] * features[b]
            drift = features[a] * drifts[b] + features[b] * drifts[a] + together - stop_rate * product
            change = select(negation(stops), after[a] * after[b]) - product
            by_the_weight = (move.ratio - 1.0) * product if self._guided else 0.0
            increments.append(change * move.ratio - drift * move.exposure + by_the_weight)
        return increments


def _martingale(move: Move, changes: list[Formula]) -> Formula:
    """What the drawn event adds to a function, less what was expected. Its mean is 0, whatever the changes are."""
    expected = total(select(less(0.0, rate), rate * change) for rate, change in zip(move.rates, changes, strict=True))
    return select(move.jumps, move.draw.chosen(changes)) * move.ratio - expected * move.exposure


def _if_possible(rate: Formula, step: Formula) -> Formula:
    """A feature may be NaN in a state that cannot be reached."""
    return step if step.is_constant else select(less(0.0, rate), step)
