"""What every layer needs: small vectors, optional compilation, and reading users' files."""
