"""The labels of groups, levels and clusters: one representation, whatever they came in."""
