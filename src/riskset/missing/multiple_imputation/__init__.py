"""Multiple imputation that is compatible with the Cox model."""
