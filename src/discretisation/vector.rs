//! A change of all the unknowns, as expressions.

use std::ops::{Add, Mul, Sub};

use crate::expr::Expr;

/// A value for each unknown, at a cell or at a mode. Schemes only add vectors and scale them.
///
/// Momentum and solutes must follow the very fluxes that move the phases. In a flow that needs this, the vector of a
/// conserved unknown has two parts: what goes through the faces, and the rest. Since schemes are linear in their vectors,
/// each scheme's formula then yields its own fluxes, with no code for them.
#[derive(Debug, Clone)]
pub struct Vector {
    /// What each unknown gains, apart from its `transports`.
    pub values: Vec<Expr>,
    /// For each unknown, what goes through a cell's upper face along each axis. Entries that are missing are zero.
    pub transports: Vec<Vec<Expr>>,
}

fn combined(a: &[Expr], b: &[Expr], combine: fn(&Expr, &Expr) -> Expr) -> Vec<Expr> {
    let zero = Expr::from(0.0);
    (0..a.len().max(b.len())).map(|i| combine(a.get(i).unwrap_or(&zero), b.get(i).unwrap_or(&zero))).collect()
}

impl Vector {
    pub fn of(values: Vec<Expr>) -> Self {
        Self { transports: vec![Vec::new(); values.len()], values }
    }

    pub fn zero(unknowns: usize) -> Self {
        Self::of(vec![0.0.into(); unknowns])
    }

    pub fn entries(&self) -> impl Iterator<Item = &Expr> {
        self.values.iter().chain(self.transports.iter().flatten())
    }

    pub fn is_zero(&self) -> bool {
        self.entries().all(Expr::is_zero)
    }

    /// Changes each entry. `change` also gets the unknown that the entry belongs to.
    pub fn map(&self, change: impl Fn(usize, &Expr) -> Expr) -> Self {
        let of_faces =
            |(unknown, faces): (usize, &Vec<Expr>)| faces.iter().map(|own| change(unknown, own)).collect();
        Self {
            values: self.values.iter().enumerate().map(|(unknown, value)| change(unknown, value)).collect(),
            transports: self.transports.iter().enumerate().map(of_faces).collect(),
        }
    }

    fn combine(&self, other: &Self, combine: fn(&Expr, &Expr) -> Expr) -> Self {
        let faces = self.transports.iter().zip(&other.transports);
        Self {
            values: combined(&self.values, &other.values, combine),
            transports: faces.map(|(a, b)| combined(a, b, combine)).collect(),
        }
    }
}

macro_rules! arithmetic {
    ($($vector:ty),*) => {$(
        impl Add<&Vector> for $vector {
            type Output = Vector;
            fn add(self, other: &Vector) -> Vector {
                self.combine(other, |a, b| a + b)
            }
        }

        impl Sub<&Vector> for $vector {
            type Output = Vector;
            fn sub(self, other: &Vector) -> Vector {
                self.combine(other, |a, b| a - b)
            }
        }

        impl Mul<&Expr> for $vector {
            type Output = Vector;
            fn mul(self, factor: &Expr) -> Vector {
                self.map(|_, entry| entry * factor)
            }
        }
    )*};
}

arithmetic!(Vector, &Vector);
