"""The steps of `read_series`: a file to cells, cells to a table, and its columns to dates and numbers."""
