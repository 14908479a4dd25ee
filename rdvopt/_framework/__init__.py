"""Problem, the one search loop, and what comes of it. Nothing here knows an orbit."""
