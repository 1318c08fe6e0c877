"""Option chains as downloaded: Cboe's, yfinance's and plain tables."""
