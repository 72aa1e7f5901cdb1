"""Finding lasting shifts of level."""
