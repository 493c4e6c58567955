"""Weighted Cox regression, corrected by what is known of the whole cohort."""
