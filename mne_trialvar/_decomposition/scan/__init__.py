"""The search for a component's source among those of a forward solution."""
