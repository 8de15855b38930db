"""What every layer needs: errors, typed options, and reading the files that users save."""
