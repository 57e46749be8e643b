"""Files: tables of data, and saved fits."""
