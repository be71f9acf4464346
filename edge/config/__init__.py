"""The TOML schema, its messages and the presets."""
