"""Sets in space: the `Region` type, the frames and shapes it is made of, and its drawing."""
