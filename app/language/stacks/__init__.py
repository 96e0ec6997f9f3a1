"""Several datasets as one table, which is compiled like any other and counted in each apart."""
