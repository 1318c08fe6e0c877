"""What option prices imply: rates, forwards, a surface, and Heston's parameters."""
