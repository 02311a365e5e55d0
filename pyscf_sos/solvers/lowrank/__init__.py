"""Three-index conditions through a few dense generators, ``solver="lowrank"``."""
