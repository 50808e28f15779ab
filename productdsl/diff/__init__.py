"""Says which clauses changed between two versions of a product, and what each change did to its price."""
