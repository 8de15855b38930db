"""The built-in solver adapters, one module or folder a solver."""
