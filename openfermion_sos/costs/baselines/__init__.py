"""What the usual block encodings cost, without spectral amplification."""
