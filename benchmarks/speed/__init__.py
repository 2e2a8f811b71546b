"""The rows of the speed table. Each module's `rows()` yields (what, measured, baseline, target, holds)."""
