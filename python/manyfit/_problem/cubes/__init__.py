"""Arrays with named dimensions, from xarray. Nothing here imports it: it is only met among the arguments."""
