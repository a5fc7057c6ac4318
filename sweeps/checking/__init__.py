"""Answering the properties of a model file with no sweep file.

Each answer comes from a few *rounds*. A round is an ordinary sweep into the property's store. Each is sized from the
last, until the answer is precise enough or its time is up.
"""
