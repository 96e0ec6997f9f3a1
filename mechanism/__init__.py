"""The mathematics of Halfspace, usable as a library: start at `mechanism.session.Session`."""
