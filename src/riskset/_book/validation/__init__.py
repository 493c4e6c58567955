"""The book's own simulations, which reproduce no published table."""
