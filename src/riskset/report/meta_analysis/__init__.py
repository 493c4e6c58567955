"""Fits from several centres, combined term by term."""
