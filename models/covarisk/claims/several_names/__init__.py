"""Claims on several names: baskets, the worst or best of some prices, and autocallables."""
