"""Estimators for rows that come in correlated clusters."""
