"""From quoted implied vols to a smile that has no arbitrage."""
