"""Fits from several centres, combined by meta-analysis."""
