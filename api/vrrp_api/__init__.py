"""The resources as pydantic models, and the reading of files that hold them."""
