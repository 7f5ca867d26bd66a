"""What the planner may spend, in the predicted seconds of `eigensolver.cost`."""

FIRST_LEVEL = 0.35
"""Its degree is chosen before any error is known, so it has to cost little."""
FIRST_LEVEL_OF_DEGREE_ONE = 2.0
"""Degree 0 says so much less about the error that it is worth this much to avoid it."""
NARROWING = 1.5
"""For a solve that only narrows an estimate."""
LEAP = 25
"""A level may cost this many times the last. Predictions reach no farther."""
SMALL_LEVEL = 1.5
"""Or this much, whatever the last one cost."""
DEAR_GUESS = 15
"""Beyond this, a rough level's forecast is checked by raising the degree alone."""
STEPPING_STONE = 6
"""A level on the way to the last one costs about one part in so many of that."""
LEAST_STEP = 2.5
"""But at least this many times the level before it, or it would tell nothing new."""
WORTH_COMPARING = 0.3
"""Grading a mesh for another degree takes time too. Below this, it cannot pay."""
