"""Estimators: from joint losses to risk measures with their errors."""
