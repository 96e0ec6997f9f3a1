"""SQL text as a syntax tree that holds only listed forms."""
