//! The keys of one view.
//!
//! A view is built in layers: the defaults, then the keys of `output.frames`, and then those of its own entry
//! in `views`. So reading these keys changes an existing `View`, and only where a key is given.

use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::colours::{Colours, read_colour};
use super::view::{Curve, MOST_CURVES, PictureSize, View, ViewKind, Viewpoint, default_curves};
use crate::config::OutputContext;
use crate::device::Form;
use crate::domain::Domain;
use crate::error::Result;
use crate::grid::Grid;
use crate::keys::{Auto, Each, Key, Number, Or, Text, Whole};

/// The length of a picture's side.
type Pixels = Whole<1, 8192>;

/// Devices draw in f32, so the ends of a colour range and its width must both lie within that type's range.
const LARGEST_RANGE_END: f64 = 1e37;
const NARROWEST_RANGE: f64 = 1e-37;

#[derive(Deserialize, JsonSchema)]
pub struct ViewKeys {
    #[serde(rename = "type")]
    /// `line` in 1D and `map` in 2D. The others are for 3D, where the default is `surface`.
    kind: Key<ViewType>,
    /// The field or formula to draw. Those of a list are shares, with a colour each.
    field: Key<Or<Auto, Each<Number>>>,
    /// The values at the two ends of the colour map.
    range: Key<Or<Auto, [Number; 2]>>,
    /// A colour map, which `_r` after its name reverses, or a list of colours.
    colours: Key<Colours>,
    /// The pixels of the longer side, or the width and the height.
    size: Key<Or<Auto, Or<Pixels, [Pixels; 2]>>>,
    /// Whether to blend between cells.
    #[schemars(extend("default" = true))]
    smooth: Key<bool>,
    /// The values to draw contours at, or true for one at `level`.
    contours: Key<Or<bool, Vec<Number>>>,
    /// Whether to show what the colours stand for.
    colour_bar: Key<bool>,
    /// Whether to show the time.
    time_label: Key<bool>,
    /// Text to show on each frame.
    title: Key<Text>,
    /// The colour behind the picture.
    #[schemars(extend("default" = "white"))]
    background: Key<Text>,
    /// The axis across a `slice`.
    #[schemars(extend("default" = "z"))]
    axis: Key<AxisName>,
    /// Where slices and cuts lie: a coordinate along `axis`, or x, y and z. The default is the middle.
    at: Key<Or<Number, [Number; 3]>>,
    /// The value at which the surface lies.
    level: Key<Or<Auto, Number>>,
    /// The phases that a surface or a volume leaves out.
    hide: Key<Each<Text>>,
    /// How dense a `volume` is.
    opacity: Key<Number>,
    /// The viewpoint of a 3D view. Angles are in degrees.
    camera: Key<CameraKeys>,
    #[serde(rename = "box")]
    /// Whether to draw the edges of a 3D box.
    edges: Key<bool>,
    /// Whether to show the axes.
    axes: Key<bool>,
    /// Whether a `map` or a `slice` outlines the blocks of an adaptive grid.
    blocks: Key<bool>,
}

#[derive(Deserialize, JsonSchema)]
struct CameraKeys {
    /// The angle about the upward axis.
    azimuth: Key<Number>,
    /// The angle above the horizon.
    elevation: Key<Number>,
    /// Added to the azimuth with each frame.
    orbit: Key<Number>,
    /// At 1 the box fits the picture.
    zoom: Key<Number>,
    /// The angle that the box fills. 0 is a parallel projection.
    perspective: Key<Number>,
    /// The axis that points up.
    up: Key<AxisName>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum ViewType {
    Line,
    Map,
    Surface,
    Volume,
    Cutaway,
    Slices,
    Slice,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum AxisName {
    X,
    Y,
    Z,
}

/// Replaces a setting by what `read` makes of its key, if the key is given.
fn update<T, V>(setting: &mut V, key: &Key<T>, read: impl FnOnce(&Key<T>) -> Result<V>) -> Result<()> {
    if key.is_given() {
        *setting = read(key)?;
    }
    Ok(())
}

impl View {
    /// The view, changed by the keys that are given. The order matters: `at` refers to `axis`, and `hide` to
    /// `field`.
    pub(super) fn updated(mut self, keys: &ViewKeys, context: &OutputContext) -> Result<Self> {
        update(&mut self.kind, &keys.kind, |key| read_kind(key, context.grid.dimensions))?;
        if keys.field.is_given() {
            self.update_curves(&keys.field, context)?;
        }
        update(&mut self.range, &keys.range, |key| read_range(key, context))?;
        update(&mut self.colours, &keys.colours, Colours::read)?;
        update(&mut self.size, &keys.size, read_size)?;
        update(&mut self.contours, &keys.contours, |key| read_contours(key, context))?;
        update(&mut self.title, &keys.title, Key::text)?;
        update(&mut self.background, &keys.background, |key| read_colour(key).map(Some))?;
        update(&mut self.level, &keys.level, |key| {
            key.unless_auto()?.map(|key| key.number(context.constants)).transpose()
        })?;
        update(&mut self.opacity, &keys.opacity, |key| read_within(key, 0.01..=1e4, context))?;
        if keys.camera.is_given() {
            self.camera.update(keys.camera.section()?, context)?;
        }

        update(&mut self.smooth, &keys.smooth, Key::flag)?;
        update(&mut self.colour_bar, &keys.colour_bar, Key::flag)?;
        update(&mut self.time_label, &keys.time_label, Key::flag)?;
        update(&mut self.edges, &keys.edges, Key::flag)?;
        update(&mut self.axes, &keys.axes, Key::flag)?;
        update(&mut self.blocks, &keys.blocks, Key::flag)?;

        if context.grid.dimensions == 3 {
            update(&mut self.axis, &keys.axis, read_axis)?;
            if keys.at.is_given() {
                self.update_cut_position(&keys.at, context)?;
            }
        }
        if self.curves.len() > 1 {
            update(&mut self.hidden, &keys.hide, |key| read_hidden(key, &self.curves))?;
        }
        Ok(self)
    }

    /// Reads `field`, which also resets the hidden curves.
    fn update_curves(&mut self, key: &Key<Or<Auto, Each<Number>>>, context: &OutputContext) -> Result<()> {
        // A field or a parameter that is called `auto` takes precedence over the word.
        let is_auto = key.unless_auto()?.is_none() && !context.scope.defines("auto");
        if is_auto {
            (self.curves, self.hidden) = default_curves(context);
        } else {
            self.curves = read_curves(&key.second(), context)?;
            self.hidden.clear();
        }
        Ok(())
    }

    /// Reads `at`, which is a point, or one coordinate along the view's `axis`.
    fn update_cut_position(
        &mut self,
        key: &Key<Or<Number, [Number; 3]>>,
        context: &OutputContext,
    ) -> Result<()> {
        let keys_by_axis = if key.is_list() {
            key.second().array("x, y and z", Ok)?.into_iter().enumerate().collect()
        } else {
            vec![(self.axis, key.first())]
        };
        for (i, key) in keys_by_axis {
            let axis = context.grid.axes[i];
            let coordinate = read_within(&key, axis.origin..=axis.origin + axis.size, context)?;
            self.at[i] = (coordinate - axis.origin) / axis.size;
        }
        Ok(())
    }
}

impl ViewKeys {
    /// Warns of each key that none of these `views` uses. They are all the views that the keys apply to.
    pub(super) fn warn_of_idle_keys(&self, views: &[View], grid: &Grid) {
        let check = |key: Key<()>, is_used: &dyn Fn(&View) -> bool, users: &str| {
            if !views.iter().any(is_used) {
                key.has_no_effect(format!("it is only for {users}"));
            }
        };
        let is_flat = |view: &View| view.kind == ViewKind::Flat;
        let is_solid = |view: &View| matches!(view.kind, ViewKind::Solid(_));
        let is_slice = |view: &View| is_flat(view) && grid.dimensions == 3;
        let is_cut = |view: &View| {
            is_slice(view) || matches!(view.kind, ViewKind::Solid(Form::Cutaway | Form::Slices))
        };
        let has_level = |view: &View| is_solid(view) || (is_flat(view) && view.contours.is_none());

        check(self.smooth.cast(), &is_flat, "maps and slices");
        check(self.contours.cast(), &is_flat, "maps and slices");
        check(
            self.blocks.cast(),
            &|view| is_flat(view) && grid.is_adaptive(),
            "maps and slices of an adaptive grid",
        );
        check(self.axis.cast(), &is_cut, "slices and cuts of a 3D grid");
        check(self.at.cast(), &is_cut, "slices and cuts of a 3D grid");
        check(self.level.cast(), &has_level, r#"3D views, and for "contours": true"#);
        check(self.opacity.cast(), &|view| view.kind == ViewKind::Solid(Form::Volume), "volumes");
        check(
            self.hide.cast(),
            &|view| is_solid(view) && view.curves.len() > 1,
            "3D views of several phases",
        );
        check(
            self.colour_bar.cast(),
            &|view| view.kind != ViewKind::Line,
            "pictures, and a line plot always has a legend",
        );
        for key in [self.camera.cast(), self.edges.cast(), self.axes.cast()] {
            check(key, &is_solid, "3D views");
        }
    }
}

impl Viewpoint {
    fn update(&mut self, keys: CameraKeys, context: &OutputContext) -> Result<()> {
        update(&mut self.azimuth, &keys.azimuth, |key| read_within(key, -360.0..=360.0, context))?;
        update(&mut self.elevation, &keys.elevation, |key| read_within(key, -90.0..=90.0, context))?;
        update(&mut self.orbit, &keys.orbit, |key| read_within(key, -360.0..=360.0, context))?;
        update(&mut self.zoom, &keys.zoom, |key| read_within(key, 0.1..=100.0, context))?;
        update(&mut self.perspective, &keys.perspective, |key| read_within(key, 0.0..=90.0, context))?;
        update(&mut self.up, &keys.up, read_axis)
    }
}

/// Reads the name of an axis, and returns its number.
fn read_axis(key: &Key<AxisName>) -> Result<usize> {
    Ok(key.choice()? as usize)
}

/// Reads `type`, and checks that it suits a grid with this many dimensions.
fn read_kind(key: &Key<ViewType>, dimensions: usize) -> Result<ViewKind> {
    let (kind, needed_dimensions) = match key.choice()? {
        ViewType::Line => (ViewKind::Line, 1),
        ViewType::Map => (ViewKind::Flat, 2),
        ViewType::Slice => (ViewKind::Flat, 3),
        ViewType::Surface => (ViewKind::Solid(Form::Surface), 3),
        ViewType::Volume => (ViewKind::Solid(Form::Volume), 3),
        ViewType::Cutaway => (ViewKind::Solid(Form::Cutaway), 3),
        ViewType::Slices => (ViewKind::Solid(Form::Slices), 3),
    };
    if needed_dimensions != dimensions {
        let name = key.as_text().unwrap_or_default();
        let suitable = match dimensions {
            1 => "line",
            2 => "map",
            _ => "surface, volume, cutaway, slices, slice",
        };
        let cause = format!("`{name}` is for {needed_dimensions}D grids, and this one is {dimensions}D");
        return Err(key.error(cause, format!("use one of: {suitable}")));
    }
    Ok(kind)
}

/// Reads the fields or formulas to draw. Each is labelled with its own text.
fn read_curves(key: &Key<Each<Number>>, context: &OutputContext) -> Result<Vec<Curve>> {
    let items = key.one_or_many()?;
    if !(1..=MOST_CURVES).contains(&items.len()) {
        let cause = format!("the list has {} entries", items.len());
        return Err(key.error(cause, format!("give 1 to {MOST_CURVES} fields or formulas")));
    }

    let scope = context.scope.clone().with_operators();
    let unmasked_domain = Domain { is_masked: false, ..context.domain.clone() };
    let mut curves = Vec::new();
    for item in items {
        let label = item.as_text().unwrap_or(item.value()?.to_string());
        curves.push(Curve { label, formula: unmasked_domain.discretise(&item.formula(&scope)?) });
    }
    Ok(curves)
}

/// Reads the labels of the curves to hide, and returns their indices.
fn read_hidden(key: &Key<Each<Text>>, curves: &[Curve]) -> Result<Vec<usize>> {
    let labels: Vec<&str> = curves.iter().map(|curve| curve.label.as_str()).collect();
    let hidden = if key.as_text().is_some() {
        vec![key.one_of(&labels)?]
    } else {
        key.second().with_example(json!([labels[0]])).read_list(|item| item.one_of(&labels))?
    };
    if (0..labels.len()).all(|index| hidden.contains(&index)) {
        return Err(key.error("this hides every phase", "leave at least one out of the list"));
    }
    Ok(hidden)
}

/// Returns `None` for `auto`.
fn read_range(key: &Key<Or<Auto, [Number; 2]>>, context: &OutputContext) -> Result<Option<[f64; 2]>> {
    let Some(key) = key.unless_auto()? else { return Ok(None) };
    let read_end = |item| read_within(&item, -LARGEST_RANGE_END..=LARGEST_RANGE_END, context);
    let [low, high] = key.array("the lowest and the highest value", read_end)?;
    if high - low <= NARROWEST_RANGE {
        return Err(key.error("the range is empty", "put the lower value first"));
    }
    Ok(Some([low, high]))
}

fn read_size(key: &Key<Or<Auto, Or<Pixels, [Pixels; 2]>>>) -> Result<PictureSize> {
    let Some(key) = key.unless_auto()? else { return Ok(PictureSize::Auto) };
    let read_side = |item: Key<Pixels>| item.whole().map(|side| side as usize);
    if key.is_list() {
        key.second().array("the width and the height", read_side).map(PictureSize::Exact)
    } else {
        read_side(key.first()).map(PictureSize::LongerSide)
    }
}

/// The contours' values, as `View::contours` holds them.
fn read_contours(key: &Key<Or<bool, Vec<Number>>>, context: &OutputContext) -> Result<Option<Vec<f64>>> {
    match key.as_flag() {
        Some(true) => Ok(None),
        Some(false) => Ok(Some(Vec::new())),
        None if key.is_list() => key.second().read_list(|item| item.number(context.constants)).map(Some),
        None => Err(key.expected("a list", "[0.25, 0.5] or true")),
    }
}

/// Reads a number that must lie in the `allowed` range.
fn read_within(key: &Key<Number>, allowed: RangeInclusive<f64>, context: &OutputContext) -> Result<f64> {
    let number = key.number(context.constants)?;
    if !allowed.contains(&number) {
        let remedy = format!("use a number from {:?} to {:?}", allowed.start(), allowed.end());
        return Err(key.error(format!("{number:?} is out of range"), remedy));
    }
    Ok(number)
}
