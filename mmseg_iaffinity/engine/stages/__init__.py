"""The kinds of stage that a chain is made of."""
