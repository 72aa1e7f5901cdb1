"""An agent that listens, a coordinator that forwards to a receiver, and a counted link on either side."""

from contextlib import ExitStack
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from scripts.live.relay.programs import start_prometheus, start_victoria, write_url
from scripts.live.rig import FEDMON, LOOPBACK, Process, Relay, client_for, free_port, start_server


class Chain:
    """Send remote write to `inlet`. `link` lies between the agent and the coordinator."""

    def __init__(self, stack: ExitStack, folder: Path, *flags: object, victoria: bool = False) -> None:
        folder.mkdir()
        receiver = start_victoria(folder) if victoria else start_prometheus(folder, "receiver", {})
        self.receiver = stack.enter_context(receiver)
        self.coordinator = stack.enter_context(
            start_server(folder, "--remote-write", write_url(receiver.port))
        )
        self.api = stack.enter_context(client_for(self.coordinator.port))
        self.link, port = stack.enter_context(Relay(self.coordinator.port)), free_port()
        places = ("--server", f"ws://{LOOPBACK}:{self.link.port}", "--listen", f"{LOOPBACK}:{port}")
        command = (FEDMON, "agent", *places, "--state", folder / "agent", *flags)
        self.agent = stack.enter_context(Process(folder / "agent.log", *command, port=port))
        self.inlet = stack.enter_context(Relay(port))

    def ready(self) -> "Chain":
        for process in (self.receiver, self.coordinator, self.agent):
            process.ready()
        return self

    def metric(self, name: str) -> float:
        """Give the sum of one of the coordinator's own metrics."""
        families = text_string_to_metric_families(self.api.get("/metrics", params={"match": "-"}).text)
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)
