"""Absolute risks from a model of the hazard, and how well they agree with what happened."""
