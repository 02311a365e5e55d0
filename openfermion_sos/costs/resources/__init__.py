"""From an accuracy to a count: the fit's energy error, and the division of the accuracy."""
