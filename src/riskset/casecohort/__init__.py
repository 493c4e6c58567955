"""Estimators for case-cohort samples."""
