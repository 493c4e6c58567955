"""Figures in one house style, drawn from tidy tables."""
