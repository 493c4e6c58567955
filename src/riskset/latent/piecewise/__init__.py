"""The Cox model with a baseline hazard that is constant within intervals."""
