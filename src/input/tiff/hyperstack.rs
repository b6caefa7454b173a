//! Tells the channels of a microscope's stack from its slices.
//!
//! ImageJ and OME store each channel of each slice as a page of its own. Only the description of the first page says so.

/// How the pages of a stack divide into channels.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hyperstack {
    pub channels: usize,
    /// How many consecutive pages belong to one channel.
    pages_per_run: usize,
    /// Whether the pages run through both the depth and the time.
    pub has_slices_and_times: bool,
}

/// The text of an XML attribute, such as `SizeC="2"`.
fn attribute<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let (_, after) = xml.split_once(&format!(" {name}="))?;
    after.get(1..)?.split(['"', '\'']).next()
}

impl Hyperstack {
    /// Reads the description of a page. A page with several `samples` in each pixel holds as many of OME's channels.
    pub fn from_description(description: &str, samples: usize) -> Self {
        let count =
            |text: Option<&str>| text.and_then(|text| text.trim().parse().ok()).unwrap_or(1usize).max(1);
        if description.starts_with("ImageJ=") {
            let size = |key: &str| count(description.lines().find_map(|line| line.strip_prefix(key)));
            return Self {
                channels: size("channels="),
                pages_per_run: 1,
                has_slices_and_times: size("slices=") > 1 && size("frames=") > 1,
            };
        }
        // Any other description lacks these attributes, and so has one of each.
        let size = |axis: char| count(attribute(description, &format!("Size{axis}")));
        let order = attribute(description, "DimensionOrder").unwrap_or_default();
        let faster_axes =
            order.chars().take_while(|&axis| axis != 'C').filter(|axis| matches!(axis, 'Z' | 'T'));
        Self {
            channels: (size('C') / samples).max(1),
            pages_per_run: faster_axes.map(size).fold(1, usize::saturating_mul),
            has_slices_and_times: size('Z') > 1 && size('T') > 1,
        }
    }

    /// The pages of one channel, of so many in all.
    pub fn pages_of(self, channel: usize, pages: usize) -> Vec<usize> {
        (0..pages).filter(|page| page / self.pages_per_run % self.channels == channel).collect()
    }
}
