"""Stages: the glue between the store and the maths, with retries."""
