"""Cai and Kim (2022): fungal infection after a blood stem cell transplant."""
