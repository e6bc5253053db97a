"""The face that users hold: labelled input in, xarray out, lazy over Dask."""
