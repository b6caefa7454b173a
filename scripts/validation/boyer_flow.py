"""The experiments of Boyer, Lapuerta, Minjeaud, Piar and Quintard (2009)."""

import numpy as np

from cases import Check, Findings
from figures import (
    FRACTIONS,
    Chart,
    charts,
    field_maps,
    final_colours,
    mirrored,
    phase_colours,
    snapshot_colours,
)
from laplace import pressure_in_phase
from runs import Config, Field, Run, run
from sources import BOYER_FLOW

# Each row has the surface tensions, the exact jump of the pressure, and the paper's relative error.
TABLE_1 = [([1, 1, 1], 113.101, 0.00453), ([1, 0.8, 1.4], 121.644, 0.0103)]


@BOYER_FLOW.case("consistency", "2.2.3, Figures 3 and 4: no third phase in an interface")
def consistency(device: str) -> Findings:
    """The lens of the preset `lens`, under their potential and under the inconsistent one, which we type as a
    `custom` model. The lower liquid is measured on the way from the lens up into the upper one."""
    wells = "c1^2*c2^2 + 0.8*c1^2*c3^2 + 1.4*c2^2*c3^2"
    # The spreading coefficients Σ are 0.4, 1.6 and 1.2. The mobility matrix is their (5), with c3 eliminated.
    inconsistent = {
        "type": "custom",
        "fields": {"c1": {}, "c2": {}},
        "definitions": {"c3": "1 - c1 - c2"},
        "mobility": [[1e-4 * entry / 3.04 for entry in row] for row in ((2.8, -1.2), (-1.2, 1.6))],
        "energy": f"12/width*({wells}) + 3/8*width*(0.4*grad2(c1) + 1.6*grad2(c2) + 1.2*grad2(c3))",
    }
    panels = {}
    for name, keys, bounds in (
        ("Consistent", {}, (0, 0.01)),
        ("Inconsistent", {"model": inconsistent}, (0.01, 1)),
    ):
        with run("lens", device, {**keys, "time.end": 20}) as result:
            lower = np.array(result.final("c2"))
        panels[name] = lower
        # The cells from the centre of the lens straight up.
        yield Check(f"{name}: the most of the lower liquid", float(np.abs(lower[64:, 96]).max()), *bounds)
    yield field_maps("Figure 4: the lower liquid", panels)


@BOYER_FLOW.case("density-ratio", "2.3, Figure 5: a bubble at a density ratio of 78 000", slow=True)
def density_ratio(device: str) -> Findings:
    """The preset `bubble-liquid-metal`. They give only the two fluids, and find that the kinetic energy blows up
    unless the scheme controls it. It cannot exceed the work of buoyancy."""
    with run("bubble-liquid-metal", device, {"output.fields": {"count": 5}}) as result:
        time, kinetic = result.history("kinetic_energy")
        height = result.column("centroid")
        # The difference of the densities, times gravity, the bubble's volume and its rise.
        work = (7800 - 0.1) * 9.81 * result.column("c1_mass") * (height - height[0])
        yield Check("The last kinetic energy, over the work of buoyancy", kinetic[-1] / work[-1], 0, 1)
        yield Check("The bubble's rise, in radii", (height[-1] - height[0]) / 0.004, 2, np.inf)
        yield Check("The drift of its volume", result.drift("c1_mass") / result.column("c1_mass")[0], 0, 1e-4)
        frames = zip(np.linspace(0, time[-1], 5), result.snapshots("c1"), strict=True)
        yield charts(
            "Figure 5", Chart("t", "Energy", {"kinetic": (time, kinetic), "work of buoyancy": (time, work)})
        )
        yield field_maps(
            "The bubble", {f"t = {moment:.3g}": mirrored(phase_colours([frame])) for moment, frame in frames}
        )


@BOYER_FLOW.case(
    "lens-flow",
    "4.1.1, Table 1 and Figures 10 to 12: Laplace's law in a lens",
    cause="With equal tensions, our jumps are 0.46 and 0.48 % low, and theirs 0.45 %. Our error falls with the width of the interface and with the cells, and the preset is coarse to keep its run short.",
    slow=True,
)
def lens_pressure(device: str) -> Findings:
    """The preset `lens-flow`, against the exact jump for a drop of radius 0.012. The bounds are their own errors.
    They give no width, mobility, density or viscosity, and no formula for the degenerate mobility."""
    panels = {}
    kinetic = Chart("t", "Kinetic energy", log="y")
    for tensions, exact, margin in TABLE_1:
        with run("lens-flow", device, {"model.surface_tensions": tensions}) as result:
            upper, lower, drop = (pressure_in_phase(result, name) for name in FRACTIONS)
            time, energy = result.history("kinetic_energy")
            panels[str(tensions)] = mirrored(final_colours(result))
        yield Check.within(f"{tensions}: the jump from the upper liquid", drop - upper, exact, margin)
        yield Check.within(f"{tensions}: the jump from the lower liquid", drop - lower, exact, margin)
        yield Check(
            f"{tensions}: the last kinetic energy over the highest", energy[-1] / energy.max(), 0, 1e-4
        )
        kinetic.lines[str(tensions)] = (time[1:], energy[1:])
    yield field_maps("Figure 10", panels)
    yield charts("Figure 12", kinetic)


@BOYER_FLOW.case(
    "spreading-flow",
    "4.1.2, Figure 13: both kinds of total spreading",
    cause="The triple points do vanish. But a trace of the lower liquid stays inside the lifted drop, where a degenerate mobility cannot remove it, and our measure counts that as contact.",
    slow=True,
)
def total_spreading(device: str) -> Findings:
    """The preset `spreading-flow`. They find that the triple points vanish. A contact is four times the largest
    product of the two fractions, which is 1 where the two phases meet."""
    panels: dict[str, Field] = {}
    times = [0.003, 0.01, 0.03, 0.1]
    # Each set of tensions, with the two phases between which the third spreads.
    for tensions, first, second in (([3, 1, 1], 1, 2), ([1, 1, 3], 2, 3)):
        keys = {"model.surface_tensions": tensions, "output.fields": {"times": times}}
        with run("spreading-flow", device, keys) as result:
            contact = float(4 * (result.final(f"c{first}") * result.final(f"c{second}")).max())
            void = result.column("void_area")
            yield Check.shown(
                f"{tensions}: the junctions' void at the end, over its largest", void[-1] / void.max()
            )
            frames = snapshot_colours(result, times).items()
            panels |= {f"{tensions}, t = {time}": mirrored(frame) for time, frame in frames}
        yield Check(f"{tensions}: the contact of phases {first} and {second}", contact, 0, 0.1)
    yield field_maps("Figure 13", panels, len(times))


@BOYER_FLOW.case(
    "two-layers",
    "4.2, Table 2 and Figure 14: the radius at which a bubble gets through",
    cause="Greene's criterion takes the greatest hold that the interface could have, so smaller bubbles get"
    " through, as theirs do too. We have not isolated why ours are smaller still. Interfaces half as "
    "wide do not close the gap, and they give no box, start or mobility.",
    slow=True,
)
def critical_radius(device: str) -> Findings:
    """The preset `bubble-two-layers`. A bubble is through once it is four radii above the interface, and caught
    if it is not by t = 1.2. Greene's criterion gives 2.76 mm and they find 2.5, so we allow that difference."""
    pictures_by_radius = {}

    def gets_through(millimetres: float) -> bool:
        keys = {"parameters.r": millimetres / 1000, "time.end": 1.2}
        with run("bubble-two-layers", device, keys) as result:
            pictures_by_radius[millimetres] = mirrored(final_colours(result))
            return bool(result.column("centroid").max() > 4 * millimetres / 1000)

    # Bisect between a radius that is caught and one that gets through.
    caught = 2.0
    through = 2.9
    yield Check.holds("A bubble of 2 mm is caught", not gets_through(caught))
    yield Check.holds("One of 2.9 mm gets through", gets_through(through))
    for _ in range(3):
        middle = (caught + through) / 2
        if gets_through(middle):
            through = middle
        else:
            caught = middle
    label = f"The critical radius in mm, to within {(through - caught) / 2:.2f}"
    yield Check.near(label, (caught + through) / 2, 2.76, 0.26)

    grid = {"cells": [96, 352], "size": ["3*r", "11*r"], "origin": [0, "-5*r"], "boundary": "no-flux"}
    finer = {"parameters": {"r": 0.0024, "width": "r/10"}, "grid": grid, "time.end": 0.8}
    with run("bubble-two-layers", device, finer) as result:
        height = float(result.column("centroid").max() / 0.0024)
        yield Check.shown("The height in radii of 2.4 mm at t = 0.8, with interfaces half as wide", height)

    panels = {f"{radius:.3g} mm": pictures_by_radius[radius] for radius in sorted(pictures_by_radius)}
    yield field_maps("Figure 14, at t = 1.2", panels)


@BOYER_FLOW.case("entrainment", "4.2, Figures 15 and 16: the heavy liquid that a bubble lifts", slow=True)
def entrainment(device: str) -> Findings:
    """The bubble of 8 mm. The volume is the most heavy liquid that is above the interface's first level, until
    the bubble is eight radii above it. Their text gives no values, so we change a density by 100 and double a
    viscosity."""
    # Each change, and whether they find that it lifts more.
    changes: dict[str, tuple[Config, bool]] = {
        "A denser light liquid": ({"flow.density": [1, 1200, 1100]}, True),
        "A denser heavy liquid": ({"flow.density": [1, 1300, 1000]}, False),
        "A more viscous light liquid": ({"flow.viscosity": [1e-4, 0.15, 0.2]}, False),
        "A more viscous heavy liquid": ({"flow.viscosity": [1e-4, 0.3, 0.1]}, False),
    }
    shared = {
        "parameters.r": 0.008,
        "time.end": 0.5,
        "output.integrals": {"lifted": "c2*(y > 0)/(4/3*pi*r^3)"},
    }
    chart = Chart("t", "Lifted volume, in bubbles")
    times = [0.1, 0.2, 0.3, 0.4]

    def lifted(name: str, result: Run) -> float:
        """Adds a run's curve to the chart, and returns the largest volume that the bubble lifts."""
        early = np.maximum.accumulate(result.column("centroid")) < 8 * 0.008
        volume = (result.column("lifted") - result.column("lifted")[0])[early]
        chart.lines[name] = (result.column("time")[early], volume)
        return float(volume.max())

    with run("bubble-two-layers", device, {**shared, "output.fields": {"times": times}}) as result:
        reference = lifted("Table 2", result)
        frames = snapshot_colours(result, times).items()
        yield field_maps("Figure 15", {f"t = {time}": mirrored(frame) for time, frame in frames})
    yield Check.shown("The volume for Table 2, in bubbles", reference)
    for name, (keys, lifts_more) in changes.items():
        with run("bubble-two-layers", device, {**shared, **keys}) as result:
            low, high = (reference, np.inf) if lifts_more else (0, reference)
            yield Check(name, lifted(name, result), low, high)
    yield charts("Figure 16", chart)
