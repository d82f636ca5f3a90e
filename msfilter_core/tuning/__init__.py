"""Pilot runs, which settle what is `auto` and check that averaging suits a model."""
