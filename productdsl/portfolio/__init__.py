"""Values many policies at once: a DataFrame, a file of any size, or a grid of inputs, here or on a cluster."""
