"""Road networks in physical units, and their translation into cells."""
