"""Reading inflow files: find the table, then its dates, then its values and their unit."""
