"""Yiu et al. (2021): saturated fatty acids and diabetes in EPIC-Norfolk."""
