"""Finds translations, momenta and their point group, and sets programs up without ``n⁴`` arrays."""
