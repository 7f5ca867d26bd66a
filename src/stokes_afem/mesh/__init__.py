"""The distributed mesh: its entities, its refinement and its curved map."""
