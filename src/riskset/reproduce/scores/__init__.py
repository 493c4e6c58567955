"""For each source, the scorecard's checks."""
