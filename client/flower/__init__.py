"""The client's side of a Flower job."""
