"""From what users pass to blocks of rows that the core reads in place."""
