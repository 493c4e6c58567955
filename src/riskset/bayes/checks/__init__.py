"""The checks that every Bayesian case-cohort fit makes of itself."""
