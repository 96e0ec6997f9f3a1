"""From a query or a statement to its reply. It sees released values only. Start with `path`."""
