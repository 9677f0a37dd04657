"""The windowed and filtered peaks theory of Pi, Sasaki, Takhistov & Wang (arXiv:2501.00295)."""
