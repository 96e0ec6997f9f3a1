"""HTTP: routes, authentication, limits and errors. Start at `application.create_app`."""
