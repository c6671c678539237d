"""A city with its trucks and roads, as the user describes them, and what routes and dispatch make of it."""
