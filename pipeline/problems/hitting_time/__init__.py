"""The distribution of the time to reach a rare set."""
