"""The restricted statements of `/queries`, and their replies."""
