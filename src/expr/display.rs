//! Writes an expression as a formula.

use super::{Binary, Expr, Leaf, Node, Unary};

/// Text repeats what a graph shares, so it could grow exponentially.
const LONGEST_TEXT: usize = 4000;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Comparison,
    Sum,
    Product,
    Power,
    Atom,
}

struct Writer<'a> {
    text: String,
    name: &'a dyn Fn(Leaf) -> String,
}

impl Expr {
    /// A formula that parses back to the same value, unless it is so long that it ends in "...".
    pub fn to_formula(&self, name: &dyn Fn(Leaf) -> String) -> String {
        let mut writer = Writer { text: String::new(), name };
        writer.write(self, Binding::Comparison);
        let Writer { text, .. } = writer;
        if text.len() > LONGEST_TEXT {
            text[..text.floor_char_boundary(LONGEST_TEXT)].to_owned() + " ..."
        } else {
            text
        }
    }
}

/// Without the last digits, which hold only the rounding of the derivation.
fn number(value: f64) -> String {
    let tidy: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    if tidy == 0.0 || (1e-4..1e9).contains(&tidy.abs()) { format!("{tidy}") } else { format!("{tidy:e}") }
}

/// The positive twin of a term that starts with a minus sign.
fn negated(term: &Expr) -> Option<Expr> {
    match term.node() {
        Node::Constant(value) if *value < 0.0 => Some(-term),
        Node::Unary(Unary::Neg, inner) => Some(inner.clone()),
        Node::Binary(Binary::Mul, factor, rest) if factor.constant()? < 0.0 => Some(-factor * rest),
        _ => None,
    }
}

impl Writer<'_> {
    /// Brackets the expression if it binds more loosely than `needed`.
    fn write(&mut self, expr: &Expr, needed: Binding) {
        use Binding::{Atom, Comparison, Power, Product, Sum};
        if self.text.len() > LONGEST_TEXT {
            return;
        }
        let mut infix =
            |own: Binding, (a, left): (&Expr, Binding), sign: &str, (b, right): (&Expr, Binding)| {
                self.bracketed(own < needed, |writer| {
                    writer.write(a, left);
                    writer.text += sign;
                    writer.write(b, right);
                })
            };
        match expr.node() {
            Node::Binary(Binary::Add, a, b) if let Some(b) = negated(b) => {
                infix(Sum, (a, Sum), " - ", (&b, Product))
            }
            Node::Binary(Binary::Add, a, b) => infix(Sum, (a, Sum), " + ", (b, Sum)),
            Node::Binary(Binary::Sub, a, b) => infix(Sum, (a, Sum), " - ", (b, Product)),
            Node::Binary(Binary::Mul, a, b) if needed <= Sum && a.constant().is_some() => {
                infix(Sum, (a, Sum), "*", (b, Product))
            }
            Node::Binary(Binary::Mul, a, b) => infix(Product, (a, Product), "*", (b, Product)),
            Node::Binary(Binary::Div, a, b) => infix(Product, (a, Product), "/", (b, Power)),
            Node::Binary(Binary::Pow, a, b) => infix(Power, (a, Atom), "^", (b, Atom)),
            Node::Binary(Binary::Less, a, b) => infix(Comparison, (a, Sum), " < ", (b, Sum)),
            Node::Binary(Binary::LessOrEqual, a, b) => infix(Comparison, (a, Sum), " <= ", (b, Sum)),
            Node::Binary(Binary::Equal, a, b) => infix(Comparison, (a, Sum), " == ", (b, Sum)),
            Node::Binary(op, a, b) => self.call(&format!("{op:?}"), &[a, b]),
            Node::Unary(Unary::Neg, a) => self.bracketed(Sum < needed, |writer| {
                writer.text += "-";
                writer.write(a, Product);
            }),
            Node::Unary(Unary::Grouped, a) => self.write(a, needed),
            Node::Unary(Unary::Derivative(axis), a) => self.call(["dx", "dy", "dz"][*axis], &[a]),
            Node::Unary(op, a) => self.call(&format!("{op:?}"), &[a]),
            Node::Select(condition, a, b) => self.call("if", &[condition, a, b]),
            Node::Constant(value) => {
                self.bracketed(*value < 0.0 && Sum < needed, |writer| writer.text += &number(*value))
            }
            Node::Leaf(leaf) => self.text += &(self.name)(*leaf),
        }
    }

    fn bracketed(&mut self, is_needed: bool, inside: impl FnOnce(&mut Self)) {
        self.text.extend(is_needed.then_some('('));
        inside(self);
        self.text.extend(is_needed.then_some(')'));
    }

    fn call(&mut self, function: &str, arguments: &[&Expr]) {
        self.text += &function.to_lowercase();
        for (index, argument) in arguments.iter().enumerate() {
            self.text += if index == 0 { "(" } else { ", " };
            self.write(argument, Binding::Comparison);
        }
        self.text += ")";
    }
}
