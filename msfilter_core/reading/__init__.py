"""From YAML, Python and SBML files to models."""
