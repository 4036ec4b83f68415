"""Road networks in physical units, their demand, and their translation into cells."""
