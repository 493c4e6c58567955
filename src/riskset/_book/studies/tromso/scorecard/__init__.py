"""The scorecard's rows for the thesis's two analyses."""
