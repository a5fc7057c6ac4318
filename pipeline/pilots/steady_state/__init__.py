"""The pilot runs of a steady state: whether a state recurs often, and how to run cycles from it or else long runs."""
