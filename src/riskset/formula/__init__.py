"""Formulas: reading them, computing their terms, and coding people by them."""
