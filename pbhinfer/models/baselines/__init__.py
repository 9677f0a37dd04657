"""The earlier methods that the paper compares with."""
