"""A detector's run over a survey: which files are new, each one's analysis, and its storing."""
