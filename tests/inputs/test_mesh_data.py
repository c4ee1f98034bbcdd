"""A Function is read where it is, in the units of its own mesh."""

import ezdxf
import firedrake as fd
import numpy as np
import pytest

from vk_firedrake import InputError, ObstacleProblem, PlateWarning, domain, solve

pytestmark = pytest.mark.filterwarnings("error::vk_firedrake.PlateWarning")

STEEL = {"thickness": "0.5mm", "youngs_modulus": "200GPa", "poisson_ratio": 0.3}


def ramp(mesh):
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.SpatialCoordinate(mesh)[0])


def drawn_plate(path, units):
    drawing = ezdxf.new(units=units)
    drawing.modelspace().add_lwpolyline([(0, 0), (40, 0), (40, 20), (0, 20)], close=True)
    drawing.saveas(path)
    return path


def test_a_drawing_that_states_metres_by_default_is_doubted(tmp_path):
    path = drawn_plate(tmp_path / "plate.dxf", ezdxf.units.M)
    with pytest.warns(PlateWarning, match="makes the plate 40 m wide"):
        ObstacleProblem(domain(path), **STEEL)
    assert ObstacleProblem(domain(path, "1m"), **STEEL).mesh.coordinates.dat.data_ro.max() == pytest.approx(40)


def test_a_function_on_a_drawing_in_millimetres_is_not_sampled_in_metres(tmp_path):
    mesh = domain(drawn_plate(tmp_path / "plate.dxf", ezdxf.units.MM))
    # The pressure rises from 0 to 40 Pa along the plate.
    assert solve(ObstacleProblem(mesh, load=ramp(mesh), **STEEL)).total_load == pytest.approx(20 * 0.04 * 0.02)
    # Like any UFL, the coordinate in an expression counts metres.
    moment = ObstacleProblem(mesh, load=ramp(mesh) * fd.SpatialCoordinate(mesh)[0], **STEEL)
    assert moment.load(np.array([[0.03, 0.01]])) == pytest.approx(30 * 0.03)
    with pytest.warns(PlateWarning, match="1e.03 times as wide as the plate"):
        solve(ObstacleProblem(mesh, load=ramp(fd.RectangleMesh(2, 2, 40, 20)), **STEEL))


def test_a_function_that_covers_a_part_of_the_plate_is_noted_or_refused():
    plate = fd.UnitSquareMesh(4, 4)
    with pytest.warns(PlateWarning, match="covers only a part of the plate"):
        solve(ObstacleProblem(plate, load=ramp(fd.RectangleMesh(2, 2, 0.9, 1))))
    with pytest.raises(InputError, match="outside the mesh that it is given on"):
        solve(ObstacleProblem(plate, load=ramp(fd.RectangleMesh(8, 8, 0.5, 1))))


def test_a_function_on_a_coarse_disc_covers_the_finer_ones():
    disc = domain("disc")
    assert solve(ObstacleProblem(disc, load=1 + ramp(disc)), 3).total_load == pytest.approx(np.pi / 4, rel=2e-3)
