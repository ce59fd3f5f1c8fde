"""The real protocol and the real planner on virtual time. A seed decides all that happens."""
