"""Events in, concentrations and impacts out."""
