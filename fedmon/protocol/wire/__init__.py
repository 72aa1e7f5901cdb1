"""The bytes of a stream: its header, its records, and the file that holds many streams."""
