"""The built-in reliability methods, one module or folder a method."""
