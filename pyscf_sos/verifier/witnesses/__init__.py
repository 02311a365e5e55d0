"""Proves upper bounds from states, with no code of the methods that found them."""
