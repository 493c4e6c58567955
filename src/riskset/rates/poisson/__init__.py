"""Poisson regression from a formula, with smooth and random effects."""
