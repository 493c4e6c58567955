"""Users' tables, checked once at the entrance, and the data sets that the book analyses."""
