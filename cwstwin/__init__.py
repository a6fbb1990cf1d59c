"""A digital twin that tells a water utility what to do when a sensor finds contamination."""
