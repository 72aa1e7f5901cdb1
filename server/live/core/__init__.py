"""From frames to the view: what a coordinator decides, apart from its network."""
