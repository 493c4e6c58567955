"""Running the analyses, storing their results, scoring them and building the book."""
