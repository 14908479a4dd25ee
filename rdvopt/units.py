"""Units. Inside rdvopt a quantity is a plain float in SI and radians, so a unit is just a factor.

>>> from rdvopt.units import km, deg
>>> 7000 * km, 3.5e6 / km
(7000000.0, 3500.0)
"""

from rdvopt._units import au, cm, day, deg, g0, hour, kg, km, m, minute, mm, rad, s, to_si, year

__all__ = ["au", "cm", "day", "deg", "g0", "hour", "kg", "km", "m", "minute", "mm", "rad", "s", "to_si", "year"]
