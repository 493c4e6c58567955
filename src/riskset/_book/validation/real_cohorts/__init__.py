"""Five public cohorts, each cast as a case-cohort study whose full answer is known."""
