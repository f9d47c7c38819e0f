"""Reruns of published papers. Each is a campaign in config/ and one module here with `sections(context)`."""
