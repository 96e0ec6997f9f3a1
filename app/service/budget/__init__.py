"""All that reads a private table or changes what is spent. Start with `group_commit`."""
