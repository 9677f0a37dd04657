"""Reading users' tables: their layout, their labels and their columns."""
