"""``report.html``: a result on one page that needs no other file and no network."""

import base64
import io
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from PIL import Image

from ..analysis.solution import Solution
from ..inputs.outline import outline_of
from ..runtime.parallel import Array
from ..studies.motions import Motion
from ..studies.result import featured_solution, final_solution
from ..studies.sweeps import Sweep
from ..studies.variants import Variants
from ..version import __version__
from .display import Display, label_of
from .drawing import gathered, thinned
from .given import given_settings
from .sections import answer_sections, most_loaded_row, remarks_on, solver_sections, step_caption
from .tables import cell_text

# The 3D view holds about so many heights, over all the steps that its slider has.
_MAX_HEIGHTS = 250_000


def as_html(result: Any, title: str, probes: Any, pictures: Path) -> str | None:
    """Return the page, on rank 0, with the PNG files of a directory. Collective."""
    page: dict[str, Any] = {"title": title or "Plate", "version": __version__}
    page["sections"] = answer_sections(result, probes)
    # The 3D view stands for the first of these pictures, and any others would show nothing.
    blank = ["solution"]
    if isinstance(result, Variants):
        messages = [row[name] for row in result.rows for name in ("error", "notes") if row[name]]
        page |= {"remarks": list(dict.fromkeys(messages)), "command": result.command}
        comm = MPI.COMM_WORLD
    else:
        solution = final_solution(result)
        comm = solution.mesh.comm
        page |= {
            "warnings": [note for note in solution.notes if note not in solution.remarks],
            "remarks": [*remarks_on(result), *outline_of(solution.mesh).notes],
            "command": solution.inputs.get("command_line"),
            "inputs": given_settings(solution),
            "stack": _stack(solution),
            "solver": list(solver_sections(result)),
        }
        featured = featured_solution(result)
        if featured.deflection or featured.bow is not None:
            page["view"] = _view(result, solution)
        else:
            blank.append("deflection")
        blank += ["stress"] * (not any(peak.value for peak in featured.stresses.peaks.values()))
    if comm.rank > 0:
        return None
    # Both are slow to import.
    import jinja2
    from plotly.offline import get_plotlyjs

    ordered = sorted(pictures.glob("*.png"), key=lambda path: path.stat().st_mtime_ns)
    page["pictures"] = {path.stem: _small(path) for path in ordered if path.stem not in blank}
    page["outline"] = page["pictures"].pop("outline", None)
    # The figure that answers the question is drawn first.
    page["lead"] = next(iter(page["pictures"]), None)
    template = jinja2.Environment(autoescape=True).from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    return template.render(page, plotly=get_plotlyjs() if "view" in page else "", cell=cell_text, label=label_of)


def _stack(solution: Solution) -> list[dict[str, Any]]:
    """Return the bands of a sketch of the layers, from the top down. One with a region is drawn narrower."""
    if not solution.layers:
        return []
    display, layers = Display.of(solution), [solution.inputs, *solution.inputs["layers"]]
    known = [layer["thickness"] for layer in layers if not isinstance(layer["thickness"], str)]
    bands = []
    for index, layer in enumerate(layers):
        thickness, modulus = layer["thickness"], layer.get("youngs_modulus")
        varies = isinstance(thickness, str)
        facts = [thickness if varies else display.text("length", thickness)]
        facts.append("orthotropic" if modulus is None else display.text("pressure", modulus))
        facts += ["piezoelectric"] * ("e31" in layer or "d31" in layer) + [
            f"on {layer[key]}" for key in ("region",) if key in layer
        ]
        name = f"layer {index}" if index else "the plate"
        height = 60 if varies else max(90 * thickness / max(known), 26)
        bands.append({"text": f"{name}: {', '.join(facts)}", "height": round(height), "is_patch": "region" in layer})
    return bands[::-1]


def _small(picture: Path) -> str:
    """Return a picture at a screen's resolution and with a palette, in Base64."""
    stream = io.BytesIO()
    with Image.open(picture) as image:
        size = (image.width * 2 // 3, image.height * 2 // 3)
        image.convert("RGB").resize(size).quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(
            stream, "png"
        )
    return base64.b64encode(stream.getvalue()).decode()


def _view(result: Any, last: Solution) -> dict[str, Any] | None:
    """Return the surfaces to draw at each position of the slider."""
    steps = result.solutions if isinstance(result, Sweep | Motion) and result.solutions else [last]
    names = [name for name in ("height", "obstacle", "upper_obstacle") if getattr(last, name) is not None]
    scaled = result.scaled_input if isinstance(result, Sweep | Motion) else None
    moving = names if scaled and scaled.moves_obstacle else names[:1]
    chosen = np.unique(
        np.linspace(0, len(steps) - 1, _MAX_HEIGHTS // (len(moving) * min(last.dofs + 500, 10_000))).round().astype(int)
    ).tolist()
    mesh, fixed = gathered(last, [getattr(last, name) for name in names], split=True)
    used: Any
    used, triangles = np.unique(thinned(mesh), return_inverse=True) if mesh else (np.zeros(0, dtype=int),) * 2
    frames = []
    for index in chosen:
        solution = steps[index]
        heights = gathered(solution, [getattr(solution, name) for name in moving], split=True)[1]
        frames.append({name: values[used] for name, values in zip(moving, heights, strict=False)})
    if mesh is None:
        return None
    display, plate = Display.of(last), np.array([frame["height"] for frame in frames])
    low, high = plate.min(), plate.max()
    (across, x_unit), (up, z_unit) = (
        display.unit("length", [np.abs([mesh.x, mesh.y]).max()]),
        display.unit("length", [low, high]),
    )

    def rounded(values: Array, size: float) -> list[float]:
        return [float(f"{value:.4g}") for value in (values / size).tolist()]

    # Obstacles often fall far away from the plate, which would flatten it.
    room = 0.3 * (high - low) or max(np.abs(values).max() for values in fixed) or 1
    return {
        "x": rounded(mesh.x[used], across),
        "y": rounded(mesh.y[used], across),
        "triangles": triangles.reshape(-1, 3).T.tolist(),
        "surfaces": {name: rounded(values[used], up) for name, values in zip(names, fixed, strict=True)},
        "frames": [{name: rounded(values, up) for name, values in frame.items()} for frame in frames],
        **_slider(result, chosen, display),
        "range": [(low - room) / up, (high + room) / up],
        "titles": [
            f"{name} ({unit})" if unit else name for name, unit in (("x", x_unit), ("y", x_unit), ("height", z_unit))
        ],
    }


def _slider(result: Any, chosen: list[int], display: Display) -> dict[str, Any]:
    """Return the label of each position of the slider, where it stands at first, and whether it can be played."""
    if isinstance(result, Motion):
        labels = [f"t = {display.text('time', result.times[index], digits=4)}" for index in chosen]
        return {"labels": labels, "first": 0, "plays": True}
    if len(chosen) == 1:
        return {"labels": [], "first": 0}
    first = int(np.abs(np.array(chosen) - most_loaded_row(result)).argmin())
    return {"labels": [step_caption(result, index) for index in chosen], "first": first}
