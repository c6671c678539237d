"""The first three stages of each job: load, decide and tabulate."""
