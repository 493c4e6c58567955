"""Registry tables, and age-period-cohort and Poisson models of their rates."""
