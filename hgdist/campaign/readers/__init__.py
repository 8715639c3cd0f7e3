"""This package turns what a campaign file says for one key into its plain, canonical value."""
