"""The plates that more than one file of tests has, in SI units."""

from .plate import Layer, Plate, graded


def silicon(thickness):
    return Layer(thickness, 160e9, 0.22, 2330)


def sensor(kilopascals):
    layer = Layer(2e-6, 170e9, 0.22, 2330)
    return Plate(
        graded(0, 200e-6), [layer], pressure=-1e3 * kilopascals, floor=-2e-6, electrode_gap=2e-6 + 0.1e-6 / 3.9
    )


def transducer(volts):
    layer = Layer(1e-6, 150e9, 0.17, 2330)
    return Plate(graded(0, 20e-6, cells=20), [layer], voltage=volts, floor=-0.2e-6, electrode_gap=0.2e-6 + 0.2e-6 / 4)


def piezoelectric(volts):
    film = Layer(1e-6, 76e9, 0.3, 7600, e31=-10, permittivity=1000, electrode_radius=130e-6)
    return Plate(graded(0, 130e-6, 200e-6, cells=24), [silicon(4e-6), film], voltage=volts)


def cantilever(modulus, **settings):
    layer = Layer(2e-6, modulus, 0, 2330)
    ends = {"inner": ("w", "slope", "u"), "outer": ()}
    return Plate(graded(0, 100e-6, cells=20), [layer], is_strip=True, is_linear=True, **ends).but(**settings)
