"""From a fit's coefficients to what is reported: summaries, contrasts, tests and curves.

`regression.Regression` has the methods that every regression shares. They are written against
`coefficients.Coefficients`, which is normal, pooled over imputations (`rubins_rules`) or drawn
from a posterior (`posterior`).
"""
