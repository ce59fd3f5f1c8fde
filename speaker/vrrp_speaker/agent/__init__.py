"""The process that does the slow work and supervises the engine."""
