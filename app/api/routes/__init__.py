"""The routes. Each module has a router for the admin, one for any token, or both."""
