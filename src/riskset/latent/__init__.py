"""Latent Gaussian models for counts, fitted by INLA or by PyMC.

`apc`, `poisson` and `piecewise_cox` each turn a table into one `LatentModel`: Poisson cells with
exposure. Either engine turns that into a `Posterior`, and the results know nothing else.
"""
