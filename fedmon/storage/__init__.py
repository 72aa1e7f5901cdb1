"""State folders: what agents and coordinators keep on disk."""
