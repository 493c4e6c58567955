"""Bayesian Cox regression with unmeasured covariates (Yiu et al., 2021)."""
