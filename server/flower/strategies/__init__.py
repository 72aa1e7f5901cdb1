"""One Flower strategy for each phase of a job."""
