"""The control plane: who may do what to which loop, and the record of what was done."""
