"""The basis as numbers for each policy: discount factors, and the rate or force of each transition at any age."""
