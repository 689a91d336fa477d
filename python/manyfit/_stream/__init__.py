"""Least squares over chunks of rows."""
