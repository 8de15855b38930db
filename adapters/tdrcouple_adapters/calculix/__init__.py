"""The `calculix` adapter."""
