"""What is uncertain and what counts as failure: variables, processes, modes and systems."""
