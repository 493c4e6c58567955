"""Running the analyses, storing their results, scoring them and reporting on a user's file."""
