"""The chain of stages, the evaluator and the result record. Internal."""

__all__: list[str] = []
