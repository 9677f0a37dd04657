"""Units, the thermal history, and the physics that users may adjust."""
