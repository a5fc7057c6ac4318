"""A jump chain's state space, truncated to its likeliest states, and the equations that are solved on it."""
