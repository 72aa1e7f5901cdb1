"""Inferring what a table means: the roles of its columns, its dates and its numbers."""
