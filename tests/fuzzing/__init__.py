"""Functions that give any bytes to one of our parsers, for atheris and for the unit tests."""
