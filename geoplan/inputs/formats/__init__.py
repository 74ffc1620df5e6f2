"""One reader for each family of vector formats. `inputs.vector` chooses among them."""
