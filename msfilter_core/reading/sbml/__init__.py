"""Turns SBML into a reaction network, or refuses it. Only this package needs libSBML.

`document` reads the XML, and `composition` writes out its submodels. `mathml` reads its formulas, `units` its
amounts, and `symbols` what each id stands for, with `rate_rules` for values that drift in time.
`kinetics` and `triggers` build the reactions and events, which `network` puts together.
"""
