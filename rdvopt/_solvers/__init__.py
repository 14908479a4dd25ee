"""A file for each back end, which knows no orbit, and the judge of their answers."""
