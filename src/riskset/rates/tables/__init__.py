"""Tables of rates as registries publish them: their bands, totals and standard populations."""
