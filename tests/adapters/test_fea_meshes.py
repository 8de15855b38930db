import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from meshes import box, deck_of, fea, run_once, write_vtu
from tdrcouple.plugin import StudyError
from tdrcouple_adapters.fea.mesh import Mesh

PULLED = approx({"stress": 2, "stretch": 0.01})

# The solid is in two groups, so Gmsh lists it twice. Group 1 is both a surface and a volume.
GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n5\n2 1 "x0"\n2 2 "y0"\n2 3 "z0"\n2 4 "x1"\n3 1 "body"\n$EndPhysicalNames
$Nodes\n9\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 0 0 1\n6 1 0 1\n7 1 1 1\n8 0 1 1\n9 5 5 5\n$EndNodes
$Elements\n6
1 3 2 1 1 1 4 8 5\n2 3 2 2 2 1 2 6 5\n3 3 2 3 3 1 2 3 4\n4 3 2 4 4 2 3 7 6
5 5 2 1 1 1 2 3 4 5 6 7 8\n6 5 2 7 1 1 2 3 4 5 6 7 8
$EndElements
"""
ASSEMBLY = """*Heading\nA cube
*Part, name=Cube\n*Node\n11, 0, 0, 0\n12, 1., 0, 0\n13, 1, 1\n14, 0, 1, 0
** upper\n15, 0, 0, 1D0\n*Node\n16, 1, 0, 1\n17, 1, 1, 1\n18, 0, 1, 1
*Element, type=C3D8R\n7, 11, 12, 13, 14,\n15, 16, 17, 18
*Nset, nset=x0, generate\n11, 18, 1\n*Elset, elset=x0\n7,\n*Elset, elset=body\nx0
*End Part\n*Assembly, name=A\n*Instance, name=Cube-1, part=Cube\n*End Instance
*Nset, nset=x0, instance=Cube-1\n11, 14\n*Nset, nset=x0, instance=Cube-1\n15, 18
*Nset, nset=y0\nCube-1.11, 12, 15, 16\n*Nset, nset="z0", generate\n11, 14
*Nset, nset=end\n12, 13, 16, 17\n*Elset, elset=end\n7
*Surface, type=ELEMENT, name=x1\nCube-1.body, S4
*End Assembly
"""


def saved(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def test_gmsh_groups_by_name_and_number(tmp_path):
    file = saved(tmp_path, "m.msh", GMSH)
    assert run_once(fea(file), p=2) == PULLED
    stiffer = fea(file, materials={"volume=7": {"modulus": 400, "poisson": 0}})
    assert run_once(stiffer, p=2)["stretch"] == approx(0.005)


@pytest.mark.parametrize(("newline", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r\n", "utf-16")])
def test_an_assembly_keeps_its_sets_apart_from_its_parts(tmp_path, newline, encoding):
    assert run_once(fea(saved(tmp_path, "m.inp", ASSEMBLY.replace("\n", newline), encoding)), p=2) == PULLED


def test_a_force_acts_on_the_face_although_the_set_also_names_the_elements_behind(tmp_path):
    adapter = fea(saved(tmp_path, "m.inp", ASSEMBLY), loads={"pull": {"set": "end", "force": ["p", 0, 0]}})
    assert run_once(adapter, p=2) == PULLED


def test_an_included_mesh(tmp_path):
    saved(tmp_path, "the mesh.msh", deck_of(box(), "C3D20R"))
    assert run_once(fea(saved(tmp_path, "m.inp", '*include, input="the mesh.msh"\n*STEP\n')), p=2) == PULLED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*End Instance", "1, 0, 0\n*End Instance", "moves its nodes in *INSTANCE"),
        ("*End Part", "*End Part\n*Part, name=Other", "several parts"),
        ("*End Assembly", "*Tie, name=T", "has *TIE"),
        ("*End Part", "*Shell Section, elset=S", "has *SHELL SECTION"),
        ("*End Assembly", "*Node\n11, 9, 9, 9", "the number 11 is already in use"),
        ("*End Assembly", "*Include, input=m.inp", "includes itself"),
        ("*End Assembly", "*Include, input=gone.inp", "gone.inp"),
        ("*End Assembly", "*Nset, nset=a\nnowhere", "NOWHERE is neither"),
        ("*End Part", "*Element, type=C3D6\n8, 11, 12, 13, 15, 16, 17\n*End Part", "C3D6 and hexahedron elements"),
        ("*End Part", "*Node\n19, 5, 5, 5\n*End Part\n*Nset, nset=y0\n19", "nodes that no solid element uses"),
        ("18, 0, 1, 1", "", "(18) that it lacks"),
        ("18, 0, 1, 1", "18, nan, 1, 1", "not finite"),
        ("15, 16, 17, 18", "15, 16, 17", "faulty *ELEMENT"),
        ("15, 16, 17, 18", "15, 16, 17, 17", "collapsed"),
    ],
)
def test_a_deck_that_cannot_be_modelled_is_refused(tmp_path, old, new, message):
    with pytest.raises(StudyError, match=r"^solver\.") as error:
        fea(saved(tmp_path, "m.inp", ASSEMBLY.replace(old, new)))
    assert message in str(error.value)


@pytest.mark.parametrize("name", ["m.vtu", "m.msh", "m.inp", "m.step"])
@pytest.mark.parametrize("text", [None, "", "not a mesh", GMSH[:200]])
def test_what_is_no_mesh_is_refused_quietly(tmp_path, capsys, name, text):
    with pytest.raises(StudyError, match=rf"^solver\.mesh: .*{name}"):
        fea(tmp_path / name if text is None else saved(tmp_path, name, text))
    assert capsys.readouterr() == ("", "")


def test_a_surface_mesh_is_refused(tmp_path):
    meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]).write(tmp_path / "m.vtu")
    with pytest.raises(StudyError, match="no solid elements"):
        fea(tmp_path / "m.vtu")


def test_an_inner_plane_is_no_surface(tmp_path):
    solid = box()
    mesh = write_vtu(tmp_path / "m.vtu", solid, {"middle": solid.points[:, 0] == 0.5})
    with pytest.raises(StudyError, match="needs faces on the outside"):
        fea(mesh, loads={"pull": {"set": "middle", "pressure": 1}})


@given(st.sampled_from([("m.inp", ASSEMBLY), ("m.msh", GMSH)]), st.data())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, sample, data):
    name, text = sample
    start = data.draw(st.integers(0, len(text)))
    damaged = text[:start] + data.draw(st.text("0-,*\n x.", max_size=2)) + text[start + data.draw(st.integers(0, 30)) :]
    try:
        mesh = Mesh(saved(tmp_path_factory.getbasetemp(), name, damaged), "key", quadratic=True)
        assert mesh.region("x1", "key").nodes.max() < len(mesh.solid.points)
    except StudyError as error:
        assert str(error).startswith("key")
