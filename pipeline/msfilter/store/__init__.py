"""The Zarr store: its one writer and its readers, for any dimensions. Each study declares a `Layout`."""
