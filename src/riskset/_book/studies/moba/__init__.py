"""Ding et al. (2014): outcome-dependent sampling, and time to pregnancy in MoBa."""
