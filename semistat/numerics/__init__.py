"""Private: numerical building blocks. Arrays in, arrays out."""
