"""Decides which member holds the addresses. Events and `now` go in, and actions come out."""
