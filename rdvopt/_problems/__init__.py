"""Problem, Solution, and a folder for each question."""
