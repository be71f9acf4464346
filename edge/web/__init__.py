"""The live page, `/api/status` and `/metrics`."""
