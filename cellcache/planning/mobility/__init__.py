"""Chapter 1: coded storage for users on the move."""
