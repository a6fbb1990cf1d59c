"""The graph model for conflict resolution (Fang, Hipel and Kilgour, 1993)."""
