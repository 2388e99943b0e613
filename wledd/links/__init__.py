"""The wires to a chip: small protocols, and their Linux forms."""
