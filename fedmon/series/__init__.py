"""Reading files; time grids and gaps."""
