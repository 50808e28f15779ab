"""Values many policies for the cost of their distinct model points, and hands each policy its own result or fault."""
