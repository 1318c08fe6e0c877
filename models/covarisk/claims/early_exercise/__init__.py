"""Options that may be exercised early: boundaries, lattices, and rules that are fitted to paths."""
