"""Reading a study and running it."""
