"""A reaction network, whatever format it came in: its reactions, events and times, and tau-leaping."""
