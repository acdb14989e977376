"""What tightens the planning MILP once its rounds grow long: cuts, a tree, and flow bounds."""
