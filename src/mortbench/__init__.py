"""Backtest mortality models on real data, and forecast with the one that wins."""
