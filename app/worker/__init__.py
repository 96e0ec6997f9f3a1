"""Fits and walks, off the event loop and outside every lock. It sees public values only."""
