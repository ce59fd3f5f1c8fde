"""The per-node daemon: an agent that supervises an engine."""
