"""Whatever the text, the result is finite numbers or a ProductError."""

from collections import Counter

from verification.mutated_text import mutated_product, outcome, token_soup


def outcomes(write, seeds):
    counts = Counter()
    for seed in seeds:
        source, queries = write(seed)
        try:
            counts[outcome(source, queries)] += 1
        except Exception as fault:
            fault.add_note(f"seed {seed}, asked {queries}:\n{source.text}")
            raise
    return counts


def test_mutated_library_products():
    counts = outcomes(mutated_product, range(200))
    assert min(counts["priced"], counts["refused"]) > 25


def test_token_soup():
    assert outcomes(token_soup, range(400))["refused"] > 350
