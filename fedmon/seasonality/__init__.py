"""Finding the periods of a stream, and its seasonal profile."""
