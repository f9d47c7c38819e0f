"""Life tables, and the expectancies, annuities and insurances that follow from them."""
