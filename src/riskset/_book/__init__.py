"""All that serves only the book: its studies and simulations, their scores, and its pages."""
