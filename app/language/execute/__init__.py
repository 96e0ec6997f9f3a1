"""From released counts to a reply."""
