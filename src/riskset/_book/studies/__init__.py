"""A folder for each of the four sources, all of one shape."""
