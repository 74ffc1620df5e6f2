"""Write small city models, and read any buildings as a run does."""

from itertools import pairwise

import numpy as np
import shapely

from geoplan.inputs.scene import read_scene
from geoplan.inputs.sources import Sources
from geoplan.settings import Inputs
from tests.builders import write_text

UTM = "urn:ogc:def:crs:EPSG::32632"
X, Y = 500_000, 5_500_000


def prism(outline, base, top):
    """Return faces, each a list of rings of x, y, z."""
    rings = [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(outline)]
    lids = [[[[*xy, z] for xy in ring] for ring in rings] for z in (base, top)]
    edges = [edge for ring in rings for edge in pairwise(ring)]
    return lids + [[[[*a, base], [*b, base], [*b, top], [*a, top], [*a, base]]] for a, b in edges]


def block(x, base, top, side=10):
    return prism(shapely.box(X + x, Y, X + x + side, Y + side), base, top)


def pos_list(ring):
    return f"<gml:posList>{' '.join(str(v) for xyz in ring for v in xyz)}</gml:posList>"


def surfaces(faces, key="", positions=pos_list):
    def polygon(face):
        tags = ["exterior"] + ["interior"] * (len(face) - 1)
        return "".join(
            f"<gml:{tag}><gml:LinearRing>{positions(ring)}</gml:LinearRing></gml:{tag}>"
            for tag, ring in zip(tags, face, strict=True)
        )

    member = "<gml:surfaceMember><gml:Polygon>{}</gml:Polygon></gml:surfaceMember>"
    inner = "".join(member.format(polygon(face)) for face in faces)
    return f'<gml:MultiSurface gml:id="{key}">{inner}</gml:MultiSurface>'


def solid(faces, lod=1, **keywords):
    shell = surfaces(faces, **keywords).replace("MultiSurface", "CompositeSurface")
    inner = f"<gml:Solid><gml:exterior>{shell}</gml:exterior></gml:Solid>"
    return f"<b:lod{lod}Solid>{inner}</b:lod{lod}Solid>"


def building(*content, kind="Building"):
    return f"<b:{kind}>{''.join(content)}</b:{kind}>"


def city_gml(*members, crs=UTM, version="2.0"):
    gml = "http://www.opengis.net/gml" + "/3.2" * (version == "3.0")
    return (
        f'<?xml version="1.0"?>\n<CityModel xmlns="http://www.opengis.net/citygml/{version}" '
        f'xmlns:b="http://www.opengis.net/citygml/building/{version}" xmlns:gml="{gml}" '
        'xmlns:xlink="http://www.w3.org/1999/xlink">\n'
        f'<gml:boundedBy><gml:Envelope srsName="{crs}"/></gml:boundedBy>\n'
        + "".join(f"<cityObjectMember>{member}</cityObjectMember>\n" for member in members)
        + "</CityModel>"
    )


def city_json(*objects, crs=UTM):
    """Return a model of (kind, faces), each perhaps followed by more members of the object."""
    vertices, items = [], {}

    def indices(ring):
        vertices.extend(np.round(np.multiply(ring[:-1], 1e4)).astype(int).tolist())
        return list(range(len(vertices) - len(ring) + 1, len(vertices)))

    for number, (kind, faces, *more) in enumerate(objects):
        boundaries = [[indices(ring) for ring in face] for face in faces]
        shape = {"type": "MultiSurface", "lod": "2", "boundaries": boundaries}
        items[str(number)] = {"type": kind, "geometry": [shape], **(more[0] if more else {})}
    return {
        "type": "CityJSON",
        "metadata": {"referenceSystem": crs},
        "transform": {"scale": [1e-4] * 3, "translate": [0, 0, 0]},
        "CityObjects": items,
        "vertices": vertices,
    }


def saved(folder, model, name="a.gml"):
    return write_text(folder, model, name)


def read(path, **settings):
    """Return the city, the warnings and the account, which must add up."""
    scene = read_scene(Sources(Inputs(buildings=path, **settings)))
    (account,) = scene.sources.settle(["buildings"])
    assert account["unexplained"] == 0
    return scene.city, " ".join(scene.warnings), account


def heights(path, **settings):
    return sorted(read(path, **settings)[0].buildings["height_m"].round(2))
