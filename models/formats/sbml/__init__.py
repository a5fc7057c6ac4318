"""Reaction networks in SBML, levels 2 and 3.

`core_xml` strips a file to what bears on the mathematics, and `document` loads that and refuses what cannot be
simulated. `mathml` turns the mathematics into expressions, `symbols` gives each id its meaning, and `file` makes a
`Network` of them. Only these modules know python-libsbml.
"""
