"""What the recursion and the stepping grids share: the axis, the events on it, and refinement."""
