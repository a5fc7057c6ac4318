"""The importance function of a rare event: roughly, the chance V(x, t) of the target from each state and time.

It decides which chains are copied and which are dropped, and can tilt the rates. No estimate is biased by its errors.
It comes from solving a smaller chain, backwards in time (`backwards`): the model's likeliest states (`by_states`), or
the model's projection on one coordinate, which a pilot run finds.
"""
