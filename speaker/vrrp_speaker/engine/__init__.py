"""The process that keeps time: adverts, timers and addresses."""
