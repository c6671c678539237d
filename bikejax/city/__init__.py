"""What the jobs share: loading a city from the user's files, and solving it."""
