"""Turns VirtualRouters into Speaker objects, and their reports into status."""
