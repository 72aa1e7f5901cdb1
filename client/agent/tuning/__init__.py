"""Running a coordinator's tuning tasks on the agent's history."""
