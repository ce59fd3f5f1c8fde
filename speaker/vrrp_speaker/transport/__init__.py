"""Carries adverts. Those that only repeat the last are sent and checked here, in flat tables."""
