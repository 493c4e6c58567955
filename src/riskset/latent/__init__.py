"""Latent Gaussian models for counts, fitted by INLA or by PyMC."""
