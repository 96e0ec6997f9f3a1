"""From a column's texts to the cells that its schema declares."""
