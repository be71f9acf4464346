"""The generator shaft's speed and angle."""
