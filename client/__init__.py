"""The node's side: Flower's ClientApp with its handlers, and the live agent."""
