"""Tables for a paper: the characteristics of a study, and several studies pooled."""
