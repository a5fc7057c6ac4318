"""Tracing a jump chain's Python into events and formulas. `reading.events_of` is the way in.

What Python it follows is frozen: see the manual's page on large chains. Anything else keeps the table.
"""
