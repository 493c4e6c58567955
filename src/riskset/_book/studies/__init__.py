"""A folder for each of the four sources, all of one shape.

``stand_in`` makes the synthetic cohort, ``analysis`` has the source's models, ``simulation`` runs
one replicate, ``scorecard`` scores stored results, and ``comparison`` sets the published tables
beside those from a user's file. A ``baseline`` is the method as printed, in plain NumPy.
"""
