"""The thesis's analyses: incidence, its seasons, and survival afterwards."""
