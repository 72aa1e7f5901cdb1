"""From readings to frames: what an agent decides, apart from its network and its threads."""
