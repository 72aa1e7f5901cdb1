"""`--listen`: an HTTP server for Prometheus's remote write, OTLP and InfluxDB's writes."""
