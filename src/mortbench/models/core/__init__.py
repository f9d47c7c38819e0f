"""What all models share: the specification, the fit, the forecast and its uncertainty."""
