"""Kills, freezes and full disks, against real studies."""
