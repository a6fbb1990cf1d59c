"""From a study to a plan: placement, flushing, consensus and the report."""
