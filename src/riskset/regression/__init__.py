"""Regression for an outcome that is not a time to an event."""
