"""Properties in PRISM's notation, for a model of any format.

`files` cuts a text into declarations and properties, and `syntax` reads one property. `questions` then makes of a
property and a `System` the chain whose probability of the target, expected cost or long-run cost is the answer.
`starts` finds the state that it starts in, and `reachability` what its graph alone proves.
"""
