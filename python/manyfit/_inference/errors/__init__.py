"""Error models: one class for each kind of covariance."""
