"""Cross-sections from DXF files, drawn as CAD programs export them."""

import cmath
import itertools
import math
import re
from dataclasses import replace

import ezdxf
import numpy as np
import pytest
from ezdxf.math import Matrix44, rational_bspline_from_arc

from benchmarks.fields import draw_unequal_arcs, unequal_finite_elements
from kickers import InputError, PhysicsWarning, Stripline, match_plate_radius, proton
from kickers.geometry import arcs, dxf
from tests.kickers.samples import ROUND

PROTON, HALF = proton(2.5e6), 32.5


def xy(z):
    return z.real, z.imag


def polar(radius, degrees):
    return cmath.rect(radius, math.radians(degrees))


def plate_arcs(turn):
    """The centre, the radius and the angles of each arc of a plate of `ROUND`, in mm."""
    yield from ((0j, radius, turn - HALF, turn + HALF) for radius in (17, 20))
    yield polar(18.5, turn + HALF), 1.5, turn + HALF, turn + HALF + 180
    yield polar(18.5, turn - HALF), 1.5, turn - HALF - 180, turn - HALF


def loose_arcs(sheet):
    sheet.add_circle((0, 0), 25)
    parts = [*plate_arcs(180), *plate_arcs(0)]
    for index in np.random.default_rng(0).permutation(8):
        sheet.add_arc(xy(parts[index][0]), *parts[index][1:])


def bulges(sheet):
    sheet.add_lwpolyline([(0, 25, 1), (0, -25, 1)], "xyb", close=True)
    bulge = math.tan(math.radians(HALF / 2))
    corners = (17, -HALF, bulge), (17, HALF, -1), (20, HALF, -bulge), (20, -HALF, -1)
    points = [(*xy(polar(radius, angle)), bend) for radius, angle, bend in corners]
    sheet.add_polyline2d(points, "xyb", close=True)
    sheet.add_lwpolyline(points, "xyb", close=True, dxfattribs={"extrusion": (0, 0, -1)})


def splines_in_a_block(sheet):
    sheet.add_ellipse((0, 0), xy(polar(25, 20)), 1)
    block = sheet.doc.blocks.new("plate")
    for centre, *sizes in plate_arcs(0):
        block.add_spline().apply_construction_tool(rational_bspline_from_arc(xy(centre), *sizes))
    sheet.add_blockref("plate", (0, 0))
    sheet.add_blockref("plate", (0, 0), {"xscale": -1})


def annotated(sheet):
    loose_arcs(sheet)
    loose_arcs(sheet)
    sheet.add_linear_dim((0, 30), (-17, 0), (17, 0)).render()
    sheet.add_mtext("OFHC copper")
    sheet.add_hatch().paths.add_polyline_path([(17, 0), (20, 0), (19, 3)])
    sheet.add_line((-30, 0), (30, 0), {"linetype": "CENTER"})
    sheet.add_line((0, 0), (9, 9), {"layer": "Dimensions"})
    sheet.doc.layers.add("old").freeze()
    sheet.add_circle((0, 0), 5, {"layer": "old"})


@pytest.fixture
def drawn(tmp_path):
    numbers = itertools.count()

    def kicker(draw, units=4, matrix=None, version="R2010", form="asc", plates=2):
        document = ezdxf.new(version, setup=["linetypes", "styles", "dimstyles"], units=units)
        draw(sheet := document.modelspace())
        for entity in sheet if matrix is not None else ():
            entity.transform(matrix)
        document.saveas(path := tmp_path / f"section{next(numbers)}.dxf", fmt=form)
        return Stripline(plates, None, None, 0.2, drawing=path)

    return kicker


def figures(kicker):
    kick = kicker.kick(1e3, PROTON)
    return [
        *map(kicker.impedance, ("odd", "even")),
        kick.angle,
        math.hypot(*kick.deflection(8e-3, 5e-3)),
    ]


@pytest.mark.parametrize("draw", [loose_arcs, bulges, splines_in_a_block, annotated])
@pytest.mark.parametrize(("units", "scale"), [(4, 1), (1, 1 / 25.4), (6, 1e-3)])
def test_one_section_drawn_in_any_way_and_unit_is_the_same(drawn, draw, units, scale):
    kicker = drawn(draw, units, Matrix44.scale(scale), form="bin" if units == 6 else "asc")
    assert figures(kicker) == pytest.approx(figures(ROUND), rel=1e-6)
    assert kicker.peak_field(1) == pytest.approx(ROUND.peak_field(1), rel=2e-3)
    assert kicker.section.is_regular
    assert kicker.aperture == pytest.approx(0.017)


def test_a_sheet_with_a_frame_a_thick_wall_and_no_unit_is_read_with_warnings(drawn):
    def sheet_of(sheet):
        loose_arcs(sheet)
        sheet.add_circle((0, 0), 27)
        sheet.add_circle((18.5, 0), 0.5)
        for corners in ((-90, -60, 200, 140), (120, -55, 195, -30)):
            x, y, u, v = corners
            sheet.add_polyline2d([(x, y), (u, y), (u, v), (x, v)], close=True)

    with pytest.warns(PhysicsWarning) as caught:
        kicker = drawn(sheet_of, 0, Matrix44.translate(100, 70, 0), "R12")
    words = " ".join(str(each.message) for each in caught)
    assert re.search(r"4 in all.* put at \(100, 70\).* read in mm", words), words
    assert figures(kicker) == pytest.approx(figures(ROUND), rel=1e-6)


def bars(sheet, gap=0.0):
    sheet.add_circle((0, 0), 25)
    for x in (15, -18):
        corners = [(x, -10), (x + 3, -10), (x + 3, 10), (x, 10), (x, -10 + gap)]
        for number, ends in enumerate(itertools.pairwise(corners)):
            sheet.add_line(*ends[:: (-1) ** number])


def test_loose_ends_are_joined_and_corners_leave_the_peak_field_unbounded(drawn):
    bar = [(0.015, -0.01), (0.018, -0.01), (0.018, 0.01), (0.015, 0.01)]
    outlined = Stripline.dipole(pipe_radius=0.025, shape="outline", outline=bar, length=0.2)
    assert figures(drawn(lambda s: bars(s, 1e-5))) == pytest.approx(figures(outlined), rel=1e-6)
    with pytest.warns(PhysicsWarning, match=r"loose ends up to 0\.01 apart"):
        kicker = drawn(lambda sheet: bars(sheet, 0.01))
    assert kicker.peak_field(1) == math.inf


def test_holes_in_one_plate_and_a_large_frame_mislead_nothing(drawn):
    def holed(sheet):
        bars(sheet)
        for y in (4, -4):
            sheet.add_circle((16.5, y), 1)

    def framed(sheet):
        bars(sheet, 0.5)
        sheet.add_lwpolyline([(-600, -400), (600, -400), (600, 400), (-600, 400)], close=True)

    with pytest.warns(PhysicsWarning, match="left out|origin"):
        kicker = drawn(holed, matrix=Matrix44.translate(100, 80, 0))
    assert figures(kicker) == pytest.approx(figures(drawn(bars)), rel=1e-6)
    with pytest.raises(InputError, match="open curve"):
        drawn(framed)


@pytest.mark.parametrize("tip", [0, 1])
def test_the_peak_field_may_be_on_a_fin(drawn, tip):
    def finned(sheet):
        fin = [(25, -0.2, 0), (20.2, -0.2, -tip), (20.2, 0.2, 0), (25, 0.2, 0)]
        box = [(25, 20, 0), (-25, 20, 0), (-25, -20, 0), (25, -20, 0)]
        sheet.add_lwpolyline(fin + box, "xyb", close=True)
        for x in (14, -14):
            sheet.add_circle((x, 0), 4)

    kicker = drawn(finned)
    at_the_tip = abs(kicker.field().electric_field(0.02 - 1e-9, 0)[0])
    assert kicker.peak_field(1) == (pytest.approx(at_the_tip, rel=1e-3) if tip else math.inf)


def ellipses(sheet):
    sheet.add_ellipse((0, 0), (30, 0), 0.8)
    sheet.add_ellipse((16, 0), (0, 10), 0.3)
    sheet.add_ellipse((-14, 1), (1, 7), 0.4)


def test_unequal_plates_meet_finite_elements(tmp_path):
    draw_unequal_arcs(tmp_path / "unequal.dxf")
    kicker = Stripline.dipole(drawing=tmp_path / "unequal.dxf", length=0.2)
    found = [*map(kicker.impedance, ("odd", "even")), kicker.field().harmonics()[1].real]
    assert found == pytest.approx(unequal_finite_elements(kicker.section, 32, 3), rel=1e-5)


def test_smooth_curves_converge(drawn, monkeypatch):
    coarse = drawn(ellipses)
    monkeypatch.setattr(arcs, "TOLERANCE", arcs.TOLERANCE / 20)
    monkeypatch.setattr(arcs, "_KINK", arcs._KINK / 8)
    fine = drawn(ellipses)
    assert len(fine.section.outlines[0]) > 2 * len(coarse.section.outlines[0])
    assert figures(coarse) == pytest.approx(figures(fine), rel=1e-6)
    assert coarse.peak_field(1) == pytest.approx(fine.peak_field(1), rel=2e-3)


def test_a_small_ellipse_has_the_capacitance_and_the_tip_field_of_its_closed_form(drawn):
    def wire(sheet):
        sheet.add_circle((0, 0), 100)
        sheet.add_ellipse((5, 0), (0, 0.03), 1 / 3)

    kicker, logarithm = drawn(wire, plates=1), math.log(100 * (1 - 0.05**2) / 0.02)
    assert kicker.impedance("sum") == pytest.approx(59.9584916 * logarithm, rel=1e-6)
    assert kicker.peak_field(1) == pytest.approx(1 / (logarithm * 1e-5), rel=2e-3)


@pytest.mark.parametrize("kind", ["closed", "fitted", "periodic"])
def test_splines_of_each_kind_follow_their_points(drawn, kind):
    angles = np.linspace(0, math.tau, 49)

    def rods(sheet):
        sheet.add_circle((0, 0), 25)
        for x in (15, -15):
            points = [(x + 4 * math.cos(a), 4 * math.sin(a), 0) for a in angles]
            if kind == "closed":
                sheet.add_spline(points[:-1]).closed = True
            elif kind == "fitted":
                sheet.add_spline(
                    points, dxfattribs={"start_tangent": (0, 1), "end_tangent": (0, 1)}
                )
            else:
                wider = 3 / (2 + math.cos(angles[1]))
                sheet.add_spline().set_closed(
                    [(x + (u - x) * wider, v * wider, 0) for u, v, _ in points[:-1]]
                )

    def circles(sheet):
        for x, radius in ((0, 25), (15, 4), (-15, 4)):
            sheet.add_circle((x, 0), radius)

    found, expected = drawn(rods), drawn(circles)
    assert figures(found) == pytest.approx(figures(expected), rel=2e-5)
    assert found.peak_field(1) == pytest.approx(expected.peak_field(1), rel=2e-3)


def test_plates_are_numbered_from_x_and_match_moves_them(drawn):
    def rods(sheet):
        sheet.add_circle((0, 0), 25)
        for angle, radius in ((268, 5), (-3, 4), (178, 4.5), (91, 4)):
            sheet.add_circle(xy(polar(17, angle)), radius)

    kicker = drawn(rods, plates=4)
    assert np.angle(kicker.section.directions, deg=True) == pytest.approx([-3, 91, 178, -92])
    matched = match_plate_radius(kicker, "quadrupole", 50)
    assert matched.impedance("quadrupole") == pytest.approx(50, rel=1e-7)
    steps = np.array(matched.plate_offsets) @ [1, 1j] / kicker.section.directions
    assert steps == pytest.approx(steps[0].real, abs=1e-11)
    with pytest.raises(InputError, match="cannot be reached"):
        match_plate_radius(kicker, "quadrupole", 300)
    with pytest.raises(InputError, match="drawing contradicts thickness"):
        replace(kicker, thickness=1e-3)


def with_bars(extra):
    return lambda sheet: (bars(sheet), extra(sheet))


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda s: bars(s, 0.5), r"open curve on layer 0, which ends at \(15, −(10|9\.5)\) and at"),
        (with_bars(lambda s: s.add_arc((0, 0), 9, 80, 100)), r"open curve .*8\.86327\)"),
        (
            with_bars(lambda s: s.add_circle((15, 0), 2)),
            r"two curves that cross or touch at \(15, ",
        ),
        (
            with_bars(lambda s: s.add_lwpolyline([(0, 9), (2, 11), (2, 9), (0, 11)], close=True)),
            r"crosses or touches itself, .* at \(1, 10\)",
        ),
        (with_bars(lambda s: s.add_circle((0, 9), 2)), r"has 3 closed curves .*\(0, 9\)"),
        (with_bars(lambda s: s.add_line((0, 0, 0), (1, 0, 5))), "LINE .* xy plane"),
        (with_bars(lambda s: s.add_3dface([(0, 0), (1, 0), (1, 1)])), "3DFACE .* Explode"),
        (lambda s: s.add_circle((0, 0), 25), "has 0 closed curves"),
        (lambda s: s.add_text("nothing"), "has no curves"),
        (
            lambda s: [s.add_circle((x, 0), r) for x, r in ((0, 25), (20, 4.999), (-20, 3))],
            r"plate 0 touch the pipe, on its curve through \(23\.5",
        ),
        (lambda s: s.add_lwpolyline([(k, k % 2) for k in range(5000)]), "limit of 4,000 lines"),
        (lambda s: [s.add_circle((k, 0), 0.4) for k in range(600)], "600 separate curves"),
    ],
)
def test_a_faulty_drawing_is_refused_with_its_place(drawn, draw, words):
    with pytest.raises(InputError, match=f"^drawing .*{words}"):
        drawn(draw)


def test_blocks_within_blocks_and_wrong_units_are_refused(drawn):
    def nested(sheet):
        sheet.doc.blocks.new("b0").add_line((0, 0), (1, 1))
        for level in range(1, 10):
            block = sheet.doc.blocks.new(f"b{level}")
            for copy in range(10):
                block.add_blockref(f"b{level - 1}", (copy, 0))
        sheet.add_blockref("b9", (0, 0))

    with pytest.raises(InputError, match="limit of 20,000 entities"):
        drawn(nested)
    with pytest.raises(InputError, match=r"reaches 25 m .* \$INSUNITS"):
        drawn(loose_arcs, 6)


def test_files_as_they_are_saved_and_damaged(drawn, tmp_path):
    expected, path = drawn(bulges), tmp_path / "section0.dxf"
    clean = path.read_bytes()
    for content in (
        clean.replace(b"\n", b"\r\n"),
        b"\xef\xbb\xbf" + clean + b"\n\n",
        clean.decode().encode("utf-16"),
    ):
        path.write_bytes(content)
        assert replace(expected, drawing=path) == expected
    for content, words in (
        (clean[: len(clean) // 2], "is cut short"),
        (b"AC1032\0\0", "is a DWG file"),
        (b"", "is no DXF file"),
        (clean.replace(b"ENTITIES\n", b"ENTITIES\nx\n"), "is no sound DXF file"),
        (b"0" * (dxf.MAX_BYTES + 1), "past the limit of 4 MB"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            replace(expected, drawing=path)
    with pytest.raises(InputError, match="cannot be read: No such file"):
        replace(expected, drawing=tmp_path / "none.dxf")
