"""Backtest windows, metrics, the content function and the leaderboard."""
