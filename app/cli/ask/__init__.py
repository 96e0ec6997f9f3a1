"""`halfspace ask`: reading queries, sending them within a limit, and printing the answers."""
