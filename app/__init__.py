"""The Halfspace server, its command line and its console."""
