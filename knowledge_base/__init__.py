"""The records that the meta-model learns from, and their builder."""
