"""Pure mathematics of choosing: risk, fronts, rankings, information and conflict."""
