"""All that reads the private table or prices a read. docs/privacy.md has the proof."""
