"""The Zarr store: its layout, its commits, and what is kept in it."""
