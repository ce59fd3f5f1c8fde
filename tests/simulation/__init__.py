"""The real engine, agent and operator on virtual time. A seed decides all that happens."""
