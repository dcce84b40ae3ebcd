"""A fit as one NetCDF file, in every format that was ever released."""
