"""Screening and level-set learning for any random simulator."""
