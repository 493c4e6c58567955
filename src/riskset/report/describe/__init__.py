"""The table of characteristics of a study."""
