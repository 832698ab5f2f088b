"""The questions that users ask, each built from the layers below."""
