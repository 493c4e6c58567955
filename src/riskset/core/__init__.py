"""Risk sets, the Cox model and what every method shares."""
