"""The handler that begins every job."""

from client.flower.client import Client
from fedmon.job.messages import Json


def count_rows(client: Client, request: Json) -> Json:
    """Count the readings of the history, and the rows after it."""
    history = client.history.values
    return {"history": int((history == history).sum()), "rest": len(client.rest)}
