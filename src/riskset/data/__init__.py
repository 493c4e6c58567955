"""Users' tables and formulas, checked once at the entrance and turned into arrays."""
