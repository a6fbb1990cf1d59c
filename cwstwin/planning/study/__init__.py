"""The study: what a planner asks for, and the events and sites that follow from it."""
