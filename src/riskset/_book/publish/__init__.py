"""Building the book and its notebooks, and what the chapters use to fill a page."""
