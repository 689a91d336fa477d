"""Statistics on whole arrays of solved fits."""
