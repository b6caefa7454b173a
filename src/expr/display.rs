//! Prints an expression as a formula, with no more brackets than the precedence of its operators needs.

use super::{Binary, Expr, Leaf, Node, Unary};

/// Text repeats the subexpressions that a graph shares, so it could grow exponentially without this limit.
const MAX_TEXT_BYTES: usize = 4000;

/// How tightly an operator binds its operands, from the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Comparison,
    Sum,
    Product,
    Power,
    Atom,
}

/// How an operator is printed between its operands.
struct Infix {
    symbol: &'static str,
    precedence: Precedence,
    /// The lowest precedence that the left operand may have without brackets.
    left: Precedence,
    /// The lowest precedence that the right operand may have without brackets.
    right: Precedence,
}

impl Infix {
    /// Returns `None` for an operation that is printed as a call, such as `min(a, b)`.
    fn for_operation(op: Binary) -> Option<Self> {
        use Precedence::{Atom, Comparison, Power, Product, Sum};
        Some(match op {
            Binary::Add => Self { symbol: " + ", precedence: Sum, left: Sum, right: Sum },
            Binary::Sub => Self { symbol: " - ", precedence: Sum, left: Sum, right: Product },
            Binary::Mul => Self { symbol: "*", precedence: Product, left: Product, right: Product },
            Binary::Div => Self { symbol: "/", precedence: Product, left: Product, right: Power },
            Binary::Pow => Self { symbol: "^", precedence: Power, left: Atom, right: Atom },
            Binary::Less => Self { symbol: " < ", precedence: Comparison, left: Sum, right: Sum },
            Binary::LessOrEqual => Self { symbol: " <= ", precedence: Comparison, left: Sum, right: Sum },
            Binary::Equal => Self { symbol: " == ", precedence: Comparison, left: Sum, right: Sum },
            Binary::Min | Binary::Max | Binary::Atan2 | Binary::DivGrad => return None,
        })
    }
}

impl Expr {
    /// A formula that parses back to the same value, unless it is so long that it is cut and ends in "...".
    pub fn to_formula(&self, leaf_name: &dyn Fn(Leaf) -> String) -> String {
        let mut printer = Printer { text: String::new(), leaf_name };
        printer.write(self, Precedence::Comparison);
        let text = printer.text;
        if text.len() > MAX_TEXT_BYTES {
            text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned() + " ..."
        } else {
            text
        }
    }
}

/// Prints twelve significant digits at most. Further digits hold only the rounding of the derivation.
fn format_number(value: f64) -> String {
    let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}

/// The negative of a term, if the term would be printed with a leading minus sign.
fn without_minus_sign(term: &Expr) -> Option<Expr> {
    match term.node() {
        Node::Constant(value) if *value < 0.0 => Some(-term),
        Node::Unary(Unary::Neg, inner) => Some(inner.clone()),
        Node::Binary(Binary::Mul, factor, rest) if factor.constant()? < 0.0 => Some(-factor * rest),
        _ => None,
    }
}

struct Printer<'a> {
    text: String,
    leaf_name: &'a dyn Fn(Leaf) -> String,
}

impl Printer<'_> {
    /// Appends the expression, in brackets if its precedence is lower than `required`.
    fn write(&mut self, expr: &Expr, required: Precedence) {
        if self.text.len() > MAX_TEXT_BYTES {
            return;
        }
        match expr.node() {
            // `a + -b` reads better as `a - b`.
            Node::Binary(Binary::Add, a, b) if let Some(b) = without_minus_sign(b) => {
                self.write_binary(Binary::Sub, a, &b, required)
            }
            Node::Binary(op, a, b) => self.write_binary(*op, a, b, required),
            Node::Unary(Unary::Neg, a) => self.write_with_precedence(Precedence::Sum, required, |printer| {
                printer.text += "-";
                printer.write(a, Precedence::Product);
            }),
            Node::Unary(Unary::Grouped, a) => self.write(a, required),
            Node::Unary(Unary::Derivative(axis), a) => self.write_call(["dx", "dy", "dz"][*axis], &[a]),
            Node::Unary(Unary::Piecewise(_), a) => self.write_call("table", &[a]),
            Node::Unary(op, a) => self.write_call(&format!("{op:?}"), &[a]),
            Node::Select(condition, a, b) => self.write_call("if", &[condition, a, b]),
            Node::Constant(value) => {
                let precedence = if *value < 0.0 { Precedence::Sum } else { Precedence::Atom };
                self.write_with_precedence(precedence, required, |printer| {
                    printer.text += &format_number(*value);
                })
            }
            Node::Leaf(leaf) => self.text += &(self.leaf_name)(*leaf),
        }
    }

    fn write_binary(&mut self, op: Binary, a: &Expr, b: &Expr, required: Precedence) {
        let Some(mut infix) = Infix::for_operation(op) else {
            return self.write_call(&format!("{op:?}"), &[a, b]);
        };
        // A negative coefficient at the start of a term needs no brackets: `-2*c`, and not `(-2)*c`.
        if op == Binary::Mul && required <= Precedence::Sum && a.constant().is_some() {
            infix.left = Precedence::Sum;
        }
        self.write_with_precedence(infix.precedence, required, |printer| {
            printer.write(a, infix.left);
            printer.text += infix.symbol;
            printer.write(b, infix.right);
        });
    }

    /// Appends what `contents` writes, in brackets if its `precedence` is lower than `required`.
    fn write_with_precedence(
        &mut self,
        precedence: Precedence,
        required: Precedence,
        contents: impl FnOnce(&mut Self),
    ) {
        if precedence < required {
            self.text += "(";
            contents(self);
            self.text += ")";
        } else {
            contents(self);
        }
    }

    fn write_call(&mut self, function: &str, arguments: &[&Expr]) {
        self.text += &function.to_lowercase();
        for (index, argument) in arguments.iter().enumerate() {
            self.text += if index == 0 { "(" } else { ", " };
            self.write(argument, Precedence::Comparison);
        }
        self.text += ")";
    }
}
