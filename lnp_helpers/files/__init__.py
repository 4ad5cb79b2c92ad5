"""Reading weight files and DataFrames."""
