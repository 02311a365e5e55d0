"""SOS generators as OpenFermion operators, and what their block encoding costs."""
