"""Campaigns: their configuration, the stages as plain functions, result files and tracking."""
