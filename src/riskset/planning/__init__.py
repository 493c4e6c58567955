"""Drawing designs from a cohort."""
