"""From measurements to an entry of `[inputs]`: a recorded series gives a process, and test results a variable."""
