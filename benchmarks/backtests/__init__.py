"""The scenario models on real markets."""
