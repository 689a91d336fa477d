"""From rows to triangles, and from triangles to an `Estimate`."""
