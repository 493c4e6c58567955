"""Numerics only: risk sets, the partial likelihood, Newton's method and the sandwich."""
