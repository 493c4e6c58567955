"""Cox regression for samples that were drawn by their outcome."""
