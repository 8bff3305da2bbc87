"""Everything that reaches the network."""
