"""What is read from density matrices without a proof. Nothing here is a bound."""
