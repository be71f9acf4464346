"""Stages for acceleration signals."""
