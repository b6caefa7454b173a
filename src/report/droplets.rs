//! Reduces droplets.csv to the number, the mean radius and the size distribution of each field's droplets at
//! each time.
//!
//! A droplet's radius is that of the ball with the same volume V:
//!
//! ```text
//! R = (V / B)^(1/d)
//! ```
//!
//! Here d is the number of dimensions, and B is the volume of the unit ball: 2, π or 4π/3. The distribution
//! is that of R over its mean, which the page compares in 3D with that of Lifshitz and Slyozov (1961).

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::io;
use std::path::Path;

use csv::ByteRecord;
use serde::Serialize;
use serde_json::Value;

use super::tables::{CompleteLines, number_at};

/// The bins of a histogram. The last bin also takes every larger droplet.
const BINS: usize = 15;
/// The width of a bin, as a share of the mean radius.
const BIN_WIDTH: f64 = 0.2;
/// If the table has more times than this, an evenly spaced selection is kept, and the last time too.
const MOST_TIMES: usize = 400;
/// More fields than this are taken for the grains of one material, and are counted together.
const MOST_FIELDS: usize = 8;

/// The columns of droplets.csv begin with `time,field,volume`.
const TIME_COLUMN: usize = 0;
const FIELD_COLUMN: usize = 1;
const VOLUME_COLUMN: usize = 2;

#[derive(Default, Serialize)]
pub struct DropletStatistics {
    /// The dimensions of a droplet. That is 3 in an axisymmetric run, although its grid is 2D.
    pub dimensions: usize,
    pub bin_width: f64,
    /// By the name of each field, the statistics at each time at which that field has any droplets.
    pub fields: BTreeMap<String, Vec<SizeDistribution>>,
}

/// The droplets of one field at one time.
#[derive(Serialize)]
pub struct SizeDistribution {
    pub time: f64,
    pub count: usize,
    #[serde(rename = "radius")]
    pub mean_radius: f64,
    /// The number of droplets in each bin of the radius.
    pub histogram: [usize; BINS],
}

impl SizeDistribution {
    fn new(time: f64, radii: &[f64]) -> Self {
        let mean_radius = radii.iter().sum::<f64>() / radii.len() as f64;
        let mut histogram = [0; BINS];
        for radius in radii {
            let bin = (radius / mean_radius / BIN_WIDTH) as usize;
            histogram[bin.min(BINS - 1)] += 1;
        }
        Self { time, count: radii.len(), mean_radius, histogram }
    }
}

/// Reads the table at `path`, for a run with this resolved `config`. The table may be huge, so it is streamed
/// twice, and only the radii of one time are held at once.
pub fn read(path: &Path, config: &Value) -> io::Result<DropletStatistics> {
    let dimensions = droplet_dimensions(config);
    let Selection { kept_times, merges_fields } = Selection::scan(path)?;

    let mut fields = BTreeMap::<String, Vec<SizeDistribution>>::new();
    let mut summarise = |time: f64, radii_by_field: BTreeMap<String, Vec<f64>>| {
        if kept_times.contains(&time) {
            for (name, radii) in radii_by_field {
                fields.entry(name).or_default().push(SizeDistribution::new(time, &radii));
            }
        }
    };

    let mut current_time = f64::NAN;
    let mut radii_by_field = BTreeMap::new();
    for_each_droplet(path, |time, field, volume| {
        if time != current_time {
            summarise(current_time, std::mem::take(&mut radii_by_field));
            current_time = time;
        }
        let name = if merges_fields { "all fields" } else { field };
        radii_by_field.entry(name.to_owned()).or_default().push(equivalent_radius(volume, dimensions));
    })?;
    summarise(current_time, radii_by_field);

    Ok(DropletStatistics { dimensions, bin_width: BIN_WIDTH, fields })
}

/// What a first pass over the table decides.
struct Selection {
    kept_times: Vec<f64>,
    /// Whether the droplets of all fields are counted together.
    merges_fields: bool,
}

impl Selection {
    fn scan(path: &Path) -> io::Result<Self> {
        let mut times = Vec::new();
        let mut field_names = Vec::<String>::new();
        for_each_droplet(path, |time, field, _| {
            if times.last() != Some(&time) {
                times.push(time);
            }
            if field_names.len() <= MOST_FIELDS && field_names.iter().all(|name| name != field) {
                field_names.push(field.to_owned());
            }
        })?;

        let stride = times.len().div_ceil(MOST_TIMES).max(1);
        let kept_times = times.iter().step_by(stride).chain(times.last()).copied().collect();
        Ok(Self { kept_times, merges_fields: field_names.len() > MOST_FIELDS })
    }
}

/// Calls `visit(time, field, volume)` for each row that has a valid time and volume.
fn for_each_droplet(path: &Path, mut visit: impl FnMut(f64, &str, f64)) -> io::Result<()> {
    let mut reader = CompleteLines::open(path)?.reader;
    let mut row = ByteRecord::new();
    while reader.read_byte_record(&mut row)? {
        let time = number_at(&row, TIME_COLUMN);
        let volume = number_at(&row, VOLUME_COLUMN);
        if time.is_finite() && volume > 0.0 {
            visit(time, &String::from_utf8_lossy(&row[FIELD_COLUMN]), volume);
        }
    }
    Ok(())
}

fn droplet_dimensions(config: &Value) -> usize {
    let is_axisymmetric = ["grid", "flow"].iter().any(|section| config[section]["axisymmetric"] == true);
    if is_axisymmetric || config["grid"]["spherical"] == true {
        3
    } else {
        config["grid"]["cells"].as_array().map_or(1, Vec::len).clamp(1, 3)
    }
}

fn equivalent_radius(volume: f64, dimensions: usize) -> f64 {
    let unit_ball_volume = match dimensions {
        1 => 2.0,
        2 => PI,
        _ => 4.0 / 3.0 * PI,
    };
    (volume / unit_ball_volume).powf(1.0 / dimensions as f64)
}
