"""Who the rows are about: identifiers, the cap on each person's rows, and undeclared people."""
