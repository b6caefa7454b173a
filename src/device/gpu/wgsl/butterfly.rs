//! Writes small DFTs as straight-line code.

use super::number;
use crate::device::line::{Direction, LinePlan};

/// The statements of a function, in which each intermediate value gets a fresh name.
#[derive(Default)]
pub struct Body {
    pub statements: Vec<String>,
}

impl Body {
    pub fn bind(&mut self, value: String) -> String {
        let name = format!("v{}", self.statements.len());
        self.statements.push(format!("let {name} = {value};"));
        name
    }

    pub fn dft(&mut self, x: &[String], direction: Direction) -> Vec<String> {
        let length = x.len();
        match [4, 2, 3].into_iter().find(|&factor| factor < length && length.is_multiple_of(factor)) {
            Some(factor) => self.split(x, factor, direction),
            None if length == 1 => x.to_vec(),
            None if length == 2 => {
                ["+", "-"].map(|sign| self.bind(format!("{} {sign} {}", x[0], x[1]))).to_vec()
            }
            None => self.odd_prime(x, direction),
        }
    }

    /// One Cooley–Tukey step.
    fn split(&mut self, x: &[String], factor: usize, direction: Direction) -> Vec<String> {
        let rest = x.len() / factor;
        let mut columns = vec![Vec::new(); factor];
        for b in 0..rest {
            let row: Vec<String> = x[b..].iter().step_by(rest).cloned().collect();
            for (k, value) in self.dft(&row, direction).into_iter().enumerate() {
                columns[k].push(self.rotated(value, b * k, x.len(), direction));
            }
        }
        let columns: Vec<Vec<String>> = columns.iter().map(|column| self.dft(column, direction)).collect();
        (0..x.len()).map(|k| columns[k % factor][k / factor].clone()).collect()
    }

    fn rotated(&mut self, value: String, turns: usize, parts: usize, direction: Direction) -> String {
        let [cos, sin] = root(turns, parts, direction);
        match (4 * turns % parts, cos.round(), sin.round()) {
            (0, 1.0, _) => value,
            (0, -1.0, _) => self.bind(format!("-{value}")),
            (0, _, 1.0) => self.bind(format!("times_i({value})")),
            (0, ..) => self.bind(format!("-times_i({value})")),
            _ => self.bind(format!("times({value}, complex({}, {}))", number(cos), number(sin))),
        }
    }

    /// Outputs k and n − k share the sums and differences of inputs j and n − j.
    fn odd_prime(&mut self, x: &[String], direction: Direction) -> Vec<String> {
        let (length, half) = (x.len(), x.len() / 2);
        let mut folded =
            |sign| (1..=half).map(|j| self.bind(format!("{} {sign} {}", x[j], x[length - j]))).collect();
        let (sums, differences): (Vec<String>, Vec<String>) = (folded("+"), folded("-"));
        let mut y = vec![self.bind(format!("{} + {}", x[0], sums.join(" + "))); length];
        for k in 1..=half {
            let weighted = |values: &[String], part: usize| {
                let term =
                    |(j, value)| format!("{} * {value}", number(root((j + 1) * k, length, direction)[part]));
                values.iter().enumerate().map(term).collect::<Vec<_>>().join(" + ")
            };
            let even = self.bind(format!("{} + {}", x[0], weighted(&sums, 0)));
            let odd = self.bind(format!("times_i({})", weighted(&differences, 1)));
            (y[k], y[length - k]) =
                (self.bind(format!("{even} + {odd}")), self.bind(format!("{even} - {odd}")));
        }
        y
    }
}

fn root(turns: usize, parts: usize, direction: Direction) -> [f64; 2] {
    let [cos, sin] = LinePlan::root(turns, parts);
    [cos, if direction == Direction::Forward { sin } else { -sin }]
}
