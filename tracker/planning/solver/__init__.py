"""The planner's arithmetic, from boxes and demand to allocations. It has no I/O."""
