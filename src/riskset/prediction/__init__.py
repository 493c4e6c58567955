"""Absolute risks from a model of the hazard, and how well they agree with what happened.

`survival_curves.HazardModel` has the methods that every model of a hazard shares. Their intervals
come from `delta_method`, after imputation too, or from `posterior_curves`.
"""
