from tests.support.swarm import swarm

__all__ = ["swarm"]
