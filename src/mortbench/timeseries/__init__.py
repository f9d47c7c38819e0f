"""Random walks and ARIMA models for period and cohort indexes. NaN marks a year without a value."""
