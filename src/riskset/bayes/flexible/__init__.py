"""The flexible imputation model: smooth means, non-normal residuals, factors and interactions."""
