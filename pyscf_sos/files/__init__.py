"""Certificates, checkpoints and programs on disk."""
