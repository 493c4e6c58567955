"""Algorithms 1 to 3 of Yiu et al. (2021), which impute the unmeasured at every iteration."""
