"""Tables as people save them: from bytes to cells, from cells to columns, and from a column to numbers or dates."""
