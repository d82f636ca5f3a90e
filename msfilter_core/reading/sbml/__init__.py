"""Turns SBML into a reaction network, or refuses it. Only this package needs libSBML.

`document` reads the XML, `mathml` its formulas, `units` its amounts and `symbols` what each id stands for.
`kinetics` and `triggers` build the reactions and events, which `network` puts together.
"""
