//! The recursive-descent parser of formulas. Each rule of the grammar is a method of `Parser`:
//!
//! ```text
//! disjunction = conjunction { "||" conjunction }
//! conjunction = comparison { "&&" comparison }
//! comparison  = sum [ ("<=" | ">=" | "==" | "!=" | "<" | ">") sum ]
//! sum         = product { ("+" | "-") product }
//! product     = signed { ("*" | "/") signed }
//! signed      = ("+" | "-") signed | power
//! power       = atom [ superscript ] [ ("^" | "**") signed ]
//! atom        = "(" disjunction ")" | number | name | name "(" [ disjunction { "," disjunction } ] ")"
//! ```
//!
//! So `-x^2` is −(x²), and `2^3^2` is 2⁹. The parser builds the expression as it reads, with no separate
//! tokens or syntax tree.

use std::f64::consts::PI;
use std::ops::Range;

use super::builtins::{Function, suggest_function};
use super::{NoiseStream, ParseError, Scope};
use crate::error::suggest;
use crate::expr::angles::rational_form;
use crate::expr::polynomial::with_centred_powers;
use crate::expr::{Average, AverageKind, Averages, Binary, Expr, Leaf, special};

/// The deepest nesting of brackets, signs and powers. It bounds the parser's own recursion.
const MAX_NESTING: usize = 64;
/// The greatest depth of the expression's graph. It bounds the recursion of every later walk over the graph.
const MAX_DEPTH: usize = 1000;
const MAX_TEXT_BYTES: usize = 50_000;
/// The most distinct operations in a formula, including those of the definitions that it uses.
const MAX_OPERATIONS: usize = 10_000;

// Signs are accepted as they are typed, and as they are pasted from a paper.
const MINUS: &[&str] = &["-", "−", "–"];
const TIMES: &[&str] = &["*", "×", "·", "⋅", "∗"];
const TYPOGRAPHIC_MINUS: [char; 2] = ['−', '–'];
const SUPERSCRIPT_DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
/// `<=` and `>=` come first, so that neither is read as `<` or `>`.
const COMPARISONS: [&str; 6] = ["<=", ">=", "==", "!=", "<", ">"];

type Parsed<T = Expr> = Result<T, ParseError>;

fn fail<T>(span: Range<usize>, cause: impl Into<String>, remedy: impl Into<String>) -> Parsed<T> {
    Err(ParseError { span, cause: cause.into(), remedy: remedy.into() })
}

pub(super) fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

/// Unicode counts raised digits as alphanumeric, but in `c²` the digit is an exponent.
pub(super) fn continues_name(c: char) -> bool {
    (c.is_alphanumeric() || c == '_') && !SUPERSCRIPT_DIGITS.contains(&c)
}

/// Parses the whole text as one formula.
pub(super) fn parse(text: &str, scope: &Scope) -> Parsed {
    let too_large = |cause: String| fail(0..text.len(), cause, "simplify it, or read fixed data from a file");
    if text.len() > MAX_TEXT_BYTES {
        return too_large(format!("the formula is over {MAX_TEXT_BYTES} bytes long"));
    }

    let mut parser = Parser { text, position: 0, nesting: 0, noise_calls: 0, scope };
    let expr = parser.disjunction()?;
    match parser.peek() {
        None if expr.subexpressions().len() > MAX_OPERATIONS => {
            too_large(format!("the formula has over {MAX_OPERATIONS} operations"))
        }
        None => Ok(expr),
        Some(')') => fail(parser.next_span(), "this `)` closes nothing", "remove it, or add a `(` before it"),
        Some(_) => parser.missing_operator(),
    }
}

struct Parser<'a> {
    text: &'a str,
    /// The byte of the text at which reading goes on.
    position: usize,
    /// How many calls of `signed` are under way. Every recursion of the grammar passes through that rule.
    nesting: usize,
    /// The calls of `noise()` so far. Each call gets a stream of its own.
    noise_calls: u64,
    scope: &'a Scope,
}

/// Reading characters.
impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    /// Consumes characters for as long as they pass the test, and returns them.
    fn take_while(&mut self, test: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|c| !test(c)).unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    fn skip_spaces(&mut self) {
        self.take_while(char::is_whitespace);
    }

    /// Skips spaces, and returns the next character without consuming it.
    fn peek(&mut self) -> Option<char> {
        self.skip_spaces();
        self.rest().chars().next()
    }

    /// Skips spaces, and returns the span of the next character. The span is empty at the end of the text.
    fn next_span(&mut self) -> Range<usize> {
        let width = self.peek().map_or(0, char::len_utf8);
        self.position..self.position + width
    }

    /// Skips spaces, and consumes the token if it comes next.
    fn eat(&mut self, token: &str) -> bool {
        self.skip_spaces();
        let is_next = self.rest().starts_with(token);
        if is_next {
            self.position += token.len();
        }
        is_next
    }

    /// Consumes the first of the tokens that comes next, and returns it.
    fn eat_any(&mut self, tokens: &[&'static str]) -> Option<&'static str> {
        tokens.iter().copied().find(|token| self.eat(token))
    }

    /// Consumes the `)` that matches the bracket at `opening`.
    fn close_bracket(&mut self, opening: Range<usize>) -> Parsed<()> {
        if self.eat(")") {
            Ok(())
        } else if self.peek().is_none() {
            fail(opening, "this `(` is never closed", "add the matching `)`")
        } else {
            self.missing_operator()
        }
    }

    fn missing_operator<T>(&mut self) -> Parsed<T> {
        let span = self.next_span();
        let cause = format!("expected an operator, found `{}`", &self.text[span.clone()]);
        fail(span, cause, "the operators are + - * / ^ < <= > >= == != && ||, and a product needs its `*`")
    }

    fn too_deep<T>(&mut self) -> Parsed<T> {
        let cause =
            format!("the formula has over {MAX_NESTING} nested brackets or {MAX_DEPTH} chained operations");
        fail(self.next_span(), cause, "group a long sum or product in brackets, or use fewer levels")
    }
}

/// The rules of the grammar, from the loosest binding to the tightest.
impl Parser<'_> {
    fn disjunction(&mut self) -> Parsed {
        self.logical_chain("||", Binary::Max, Self::conjunction)
    }

    fn conjunction(&mut self) -> Parsed {
        self.logical_chain("&&", Binary::Min, Self::comparison)
    }

    /// Operands joined by a logical operator. On truth values of 0 and 1, `op` is the maximum for "or" and
    /// the minimum for "and".
    fn logical_chain(&mut self, token: &str, op: Binary, operand: fn(&mut Self) -> Parsed) -> Parsed {
        let mut expr = operand(self)?;
        while self.eat(token) {
            expr = special::is_nonzero(&expr).combine(op, special::is_nonzero(&operand(self)?));
            if expr.depth() > MAX_DEPTH {
                return self.too_deep();
            }
        }
        Ok(expr)
    }

    fn comparison(&mut self) -> Parsed {
        let left = self.sum()?;
        let Some(operator) = self.eat_any(&COMPARISONS) else { return Ok(left) };
        let right = self.sum()?;
        if let Some(second) = self.eat_any(&COMPARISONS) {
            let span = self.position - second.len()..self.position;
            return fail(span, "comparisons cannot be chained", "write `a < x < b` as `a < x && x < b`");
        }
        Ok(match operator {
            "<" => left.less_than(right),
            ">" => right.less_than(left),
            "<=" => left.combine(Binary::LessOrEqual, right),
            ">=" => right.combine(Binary::LessOrEqual, left),
            "==" => left.combine(Binary::Equal, right),
            "!=" => 1.0 - left.combine(Binary::Equal, right),
            _ => unreachable!("every comparison is handled"),
        })
    }

    fn sum(&mut self) -> Parsed {
        let sum = self.arithmetic_chain([(&["+"], Binary::Add), (MINUS, Binary::Sub)], Self::product)?;
        Ok(with_centred_powers(&sum).unwrap_or(sum))
    }

    fn product(&mut self) -> Parsed {
        self.arithmetic_chain([(TIMES, Binary::Mul), (&["/"], Binary::Div)], Self::signed)
    }

    /// Operands joined from left to right by two operators of equal precedence, each given with its
    /// spellings.
    fn arithmetic_chain(
        &mut self,
        operators: [(&[&'static str], Binary); 2],
        operand: fn(&mut Self) -> Parsed,
    ) -> Parsed {
        let mut expr = operand(self)?;
        while expr.depth() <= MAX_DEPTH {
            match operators.into_iter().find(|(spellings, _)| self.eat_any(spellings).is_some()) {
                Some((_, op)) => expr = expr.combine(op, operand(self)?),
                None => return Ok(expr),
            }
        }
        self.too_deep()
    }

    fn signed(&mut self) -> Parsed {
        if self.nesting > MAX_NESTING {
            return self.too_deep();
        }
        self.nesting += 1;
        let expr = if self.eat_any(MINUS).is_some() {
            -self.signed()?
        } else if self.eat("+") {
            self.signed()?
        } else {
            self.power()?
        };
        self.nesting -= 1;
        Ok(expr)
    }

    fn power(&mut self) -> Parsed {
        let mut expr = self.atom()?;
        if let Some(exponent) = self.superscript() {
            expr = expr.combine(Binary::Pow, exponent);
        }
        if self.eat("^") || self.eat("**") {
            expr = expr.combine(Binary::Pow, self.signed()?);
        }
        Ok(expr)
    }

    /// A raised whole number such as `²` or `⁻³`, if one comes next.
    fn superscript(&mut self) -> Option<f64> {
        let sign = if self.eat("⁻") { -1.0 } else { 1.0 };
        let raised = self.take_while(|c| SUPERSCRIPT_DIGITS.contains(&c));
        let digits = raised.chars().filter_map(|c| SUPERSCRIPT_DIGITS.iter().position(|&digit| digit == c));
        let magnitude = digits.map(|digit| digit as f64).reduce(|number, digit| 10.0 * number + digit)?;
        Some(sign * magnitude)
    }

    fn atom(&mut self) -> Parsed {
        let span = self.next_span();
        let remedy = "put a number, a name or a bracket here";
        match self.peek() {
            Some('(') => {
                self.eat("(");
                let expr = self.disjunction()?;
                self.close_bracket(span)?;
                Ok(expr)
            }
            Some('0'..='9' | '.') => self.number(),
            Some(c) if starts_name(c) => self.name(),
            Some(c) => fail(span, format!("expected a value, found `{c}`"), remedy),
            None => fail(span, "the formula ends where a value should be", remedy),
        }
    }

    fn number(&mut self) -> Parsed {
        let start = self.position;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        self.eat_decimal_exponent();
        let span = start..self.position;
        let literal = &self.text[span.clone()];

        // Copying 2×10⁻³ from a PDF gives `2×10−3`, which would silently come to 17.
        let follows_times = self.text[..start].trim_end().ends_with('×');
        if literal == "10" && follows_times && self.rest().starts_with(TYPOGRAPHIC_MINUS) {
            let cause = "this looks like a power of ten that lost its raised exponent";
            return fail(span, cause, "write it like 2e-3");
        }

        match literal.replace(TYPOGRAPHIC_MINUS, "-").parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(value.into()),
            _ => fail(span, format!("`{literal}` is not a finite number"), "write it like 2, 0.5 or 1e-3"),
        }
    }

    /// Consumes the `e-3` of `1e-3`. An `e` with no digits after it is no part of the number.
    fn eat_decimal_exponent(&mut self) {
        let Some(after_e) = self.rest().strip_prefix(['e', 'E']) else { return };
        let after_sign = after_e.strip_prefix(['+', '-', '−', '–']).unwrap_or(after_e);
        if after_sign.starts_with(|c: char| c.is_ascii_digit()) {
            self.position = self.text.len() - after_sign.len();
            self.take_while(|c| c.is_ascii_digit());
        }
    }

    /// A named value, or a call. One name may stand for both, and then a following bracket makes it a call.
    fn name(&mut self) -> Parsed {
        let start = self.position;
        let name = self.take_while(continues_name);
        let span = start..self.position;
        let has_bracket = self.peek() == Some('(');

        self.scope.used_names().insert(name.to_owned());

        let function = Function::named(name, self.scope);
        if has_bracket && let Some(function) = function {
            return self.call(function, span);
        }
        let offered =
            || self.scope.offered_names.iter().find(|(known, _)| known == name).map(|(_, value)| value);
        if let Some(value) = self.scope.value_of(name).or_else(offered) {
            return Ok(value.clone());
        }
        if name.eq_ignore_ascii_case("pi") || name == "π" {
            return Ok(PI.into());
        }

        if function.is_some() {
            fail(span, format!("`{name}` is a function"), format!("write `{name}(...)`"))
        } else if has_bracket {
            fail(span, format!("unknown function `{name}`"), suggest_function(name, self.scope))
        } else {
            let known: Vec<&str> =
                self.scope.names.iter().map(|(known, _)| known.as_str()).chain(["pi"]).collect();
            let remedy = format!("{} (`parameters` defines more names)", suggest(name, &known));
            fail(span, format!("unknown name `{name}`"), remedy)
        }
    }

    /// Reads the arguments that follow a function's name, and applies the function to them.
    fn call(&mut self, function: Function, name_span: Range<usize>) -> Parsed {
        let arguments = self.arguments()?;
        let span = name_span.start..self.position;
        match (function, &arguments[..]) {
            (Function::Unary(op), [a]) => Ok(rational_form(op, a).unwrap_or_else(|| a.apply(op))),
            (Function::Binary(op), [a, b]) => Ok(a.combine(op, b)),
            (Function::Variadic(_), _) if arguments.len() > MAX_DEPTH => self.too_deep(),
            (Function::Variadic(op), [a, b, rest @ ..]) => {
                Ok(rest.iter().fold(a.combine(op, b), |result, next| result.combine(op, next)))
            }
            (Function::Composed(function), [a]) => Ok(function(a)),
            (Function::Table(index), [a]) => Ok(self.scope.tables[index].1.interpolate(a)),
            (Function::Average(kind), [density]) => self.average(kind, density, span),
            (Function::Modulo, [a, b]) => Ok(special::modulo(a, b)),
            (Function::If, [condition, a, b]) => Ok(condition.select(a, b)),
            (Function::Noise, []) => self.noise(span),
            (Function::Operator(operator), _) if arguments.len() == operator.argument_names().len() => {
                let result = operator.apply(&arguments, self.scope.calculus);
                result.or_else(|error| fail(span, error.cause, error.remedy))
            }
            _ => {
                let name = &self.text[name_span];
                let cause = format!("wrong number of arguments to `{name}`: found {}", arguments.len());
                let usage = function.argument_names().join(", ");
                fail(span, cause, format!("write `{name}({usage})`"))
            }
        }
    }

    /// A list of formulas in brackets, which may be empty.
    fn arguments(&mut self) -> Parsed<Vec<Expr>> {
        let opening = self.next_span();
        self.eat("(");
        let mut arguments = Vec::new();
        if self.peek() != Some(')') {
            arguments.push(self.disjunction()?);
            while self.eat(",") {
                arguments.push(self.disjunction()?);
            }
        }
        self.close_bracket(opening)?;
        Ok(arguments)
    }

    /// The value of `mean(density)` or `integral(density)`.
    fn average(&self, kind: AverageKind, density: &Expr, span: Range<usize>) -> Parsed {
        let Some(averages) = &self.scope.averages else {
            let remedy =
                "use them in `model` or `walls`; `output.integrals` integrates its formulas by itself";
            return fail(span, "`mean` and `integral` are not allowed here", remedy);
        };
        if density.has_leaf(|leaf| matches!(leaf, Leaf::Noise(..))) {
            return fail(span, "`noise()` cannot be averaged", "take it out of the brackets");
        }
        match averages.call(Average { density: density.clone(), kind }) {
            Some(value) => Ok(value),
            None => fail(
                span,
                format!("a config has at most {} different means and integrals", Averages::MOST),
                "use fewer",
            ),
        }
    }

    /// The value of a call of `noise()`.
    fn noise(&mut self, span: Range<usize>) -> Parsed {
        let Some(NoiseStream { seed, field }) = self.scope.noise else {
            let remedy = "use it in `initial`, or in a field's `rate` or `source`";
            return fail(span, "`noise()` is not allowed here", remedy);
        };
        self.noise_calls += 1;
        Ok(Expr::noise(&[seed, field as u64, self.noise_calls]))
    }
}
