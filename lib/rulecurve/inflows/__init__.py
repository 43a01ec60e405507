"""Models of inflow, fitted to a record and sampled. They work in the unit of the record."""
