"""Cox regression that uses the whole cohort, although some covariates are missing."""
