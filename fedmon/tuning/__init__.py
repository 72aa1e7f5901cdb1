"""What the search minimises, and how a stream scores a candidate on its own history."""
