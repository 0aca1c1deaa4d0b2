"""Rankings and profiles, computed from stored results."""
