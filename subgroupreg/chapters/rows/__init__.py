"""From the files to the rows that each table is given."""
