"""A standing search for wrong numbers. It draws awkward inputs, and compares two routes to each number.

It uses only the public interface, so it also runs against an earlier release.
"""
