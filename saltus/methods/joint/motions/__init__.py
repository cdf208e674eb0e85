"""The parts of the members' moves: diffusions, jumps, or Brownian motions on random clocks."""
