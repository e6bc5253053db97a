"""Kriging with a learnt trend and learnt coordinates, for any number of points.

Small networks on warped inputs find the inputs and directions that matter. Their mean is the trend, and what it
leaves is kriged from the nearest points along those directions.
"""
