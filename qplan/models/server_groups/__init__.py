"""Groups of unlike servers whose customers are made of units, after Bogoiavlenskaia."""
