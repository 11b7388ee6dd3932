"""The fast way through a large, plain text table: straight from bytes to numbers.

It makes the general reader's choices by the same functions, on a sample of the rows. At anything
irregular it gives up, and the general reader starts afresh, with its repairs and its messages.
"""
