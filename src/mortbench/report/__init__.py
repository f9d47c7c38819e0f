"""The HTML report and the terminal summary, both made from a result folder alone."""
