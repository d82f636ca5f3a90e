"""From a fit's DataTree to its table, figures and report."""
