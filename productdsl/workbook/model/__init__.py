"""The contract as columns of formulas: inputs, tables, rates, probabilities, sums and reserves."""
