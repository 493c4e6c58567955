"""For each source, the stand-in cohort and the simulation settings."""
