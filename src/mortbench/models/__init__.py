"""Mortality models. Any `Model` with a name in a file of this package can be made by that name."""
