"""Where the view goes on to: a receiver of remote write, and Prometheus's federation."""
