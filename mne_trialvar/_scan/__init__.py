"""The search for a source among many spatial bases, on plain arrays."""
