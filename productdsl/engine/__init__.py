"""Works out the compiler's algebra on arrays, for a batch of policies. Each part uses only those above it here.

    numerics      arrays, ticks, integrals, and the faults of single policies
    assumptions   interest, and the rates of each transition
    timeline      the dates to follow, and how far
    projection    each step's probabilities and payments: the cashflow table
    values        present values and reserves by Thiele's recursion, and the loss
    batches       the same once for each model point
    shortcuts     quicker ways to the same values, for policies that would each need their own timeline

`arithmetic` and `inputs` evaluate a product's own expressions. `evaluator` is the way in, `solving` finds unknowns,
and `profits` sums a profit test's years.
"""
