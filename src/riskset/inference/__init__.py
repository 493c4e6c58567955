"""From a fit's coefficients to what is reported: summaries, contrasts, tests and curves."""
