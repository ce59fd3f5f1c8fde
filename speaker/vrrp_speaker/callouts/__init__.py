"""Programs and webhooks of the administrator's, for checks, hooks and clouds. Calls block."""
