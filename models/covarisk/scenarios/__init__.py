"""Scenarios: random shocks to prices and volatilities up to the horizon."""
