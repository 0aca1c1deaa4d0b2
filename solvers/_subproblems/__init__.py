"""Subproblems that the methods share."""
