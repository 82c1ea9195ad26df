//! Formulas as text, in Seldom's own syntax and with no more brackets than it needs.

use super::{Binary, Centre, Deferred, Formula, Op, Signal, Symbol, Unary};

/// Shared subformulas can make the text exponentially long, so it stops here.
const MAX_LENGTH: usize = 2000;
/// The printer recurses, so anything nested deeper is shown as `…`.
const MAX_DEPTH: usize = 200;

/// From the loosest binding to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    If,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Sign,
    Power,
    Atom,
}

/// A number to at most `digits` significant digits, without trailing zeros.
pub fn decimal(value: f64, digits: usize) -> String {
    if !value.is_finite() {
        return value.to_string();
    }
    let scientific = format!("{:.*e}", digits.saturating_sub(1), value + 0.0);
    let rounded: f64 = scientific.parse().unwrap_or(value);
    // A whole number keeps its digits, unless most of them are zeros.
    if value.fract() == 0.0 && (value.abs() < 1e7 || (value.abs() < 1e15 && rounded != value && digits > 4)) {
        format!("{}", value + 0.0)
    } else if (1e-3..1e6).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

struct Printer<'a> {
    text: String,
    signal_name: &'a dyn Fn(usize) -> String,
    depth: usize,
}

impl Formula {
    /// The simplified formula as text, with `signal_name` for the name of each signal.
    pub fn text(&self, signal_name: &dyn Fn(usize) -> String) -> String {
        let mut printer = Printer { text: String::new(), signal_name, depth: 0 };
        printer.write(&self.simplified(), Precedence::If);
        if printer.text.len() > MAX_LENGTH {
            printer.text.truncate(printer.text.floor_char_boundary(MAX_LENGTH));
            printer.text.push_str(" …");
        }
        printer.text
    }
}

fn precedence(formula: &Formula) -> Precedence {
    match formula.op() {
        Op::Select => Precedence::If,
        Op::Constant(bits) if f64::from_bits(*bits) < 0.0 => Precedence::Sign,
        Op::Unary(Unary::Neg) if precedence(&formula.args()[0]) == Precedence::Product => Precedence::Product,
        Op::Unary(Unary::Neg) => Precedence::Sign,
        Op::Unary(Unary::Not) => Precedence::Not,
        Op::Unary(Unary::Power(_)) | Op::Binary(Binary::Pow) => Precedence::Power,
        Op::Binary(Binary::Add | Binary::Sub) => Precedence::Sum,
        Op::Binary(Binary::Mul | Binary::Div) => Precedence::Product,
        Op::Binary(Binary::Less | Binary::LessEqual | Binary::Equal) => Precedence::Comparison,
        Op::Binary(Binary::And) => Precedence::And,
        Op::Binary(Binary::Or) => Precedence::Or,
        _ => Precedence::Atom,
    }
}

impl Printer<'_> {
    /// Writes `formula`, in brackets if it binds less tightly than `least`.
    fn write(&mut self, formula: &Formula, least: Precedence) {
        if self.text.len() > MAX_LENGTH {
            return;
        }
        if self.depth > MAX_DEPTH {
            return self.text.push('…');
        }
        let bracketed = precedence(formula) < least;
        self.depth += 1;
        self.text.push_str(if bracketed { "(" } else { "" });
        self.write_node(formula);
        self.text.push_str(if bracketed { ")" } else { "" });
        self.depth -= 1;
    }

    fn write_node(&mut self, formula: &Formula) {
        let args = formula.args();
        match formula.op() {
            Op::Constant(bits) => self.text += &decimal(f64::from_bits(*bits), 6),
            Op::Symbol(Symbol::Parameter(name)) | Op::Label(name) => self.text += name,
            Op::Symbol(Symbol::Signal(Signal { id, order })) => {
                self.text += &((self.signal_name)(*id) + &"'".repeat(*order));
            }
            Op::Symbol(Symbol::Bound(_)) => self.text += "x",
            Op::Symbol(Symbol::Time) => self.text += "time",
            Op::Symbol(Symbol::Frequency(_)) => self.text += "f",
            Op::Symbol(Symbol::Input(i) | Symbol::Dummy(i) | Symbol::Coefficient(i)) => {
                self.text += &format!("u[{}]", i.wrapping_add(1))
            }
            Op::Unary(Unary::Neg) => self.prefix("-", &args[0], Precedence::Product),
            Op::Unary(Unary::Not) => self.prefix("not ", &args[0], Precedence::Not),
            Op::Unary(Unary::Power(bits)) => self.infix(Binary::Pow, &args[0], &f64::from_bits(*bits).into()),
            Op::Unary(op) => self.call(op.name(), args),
            Op::Binary(op) if precedence(formula) == Precedence::Atom => self.call(op.name(), args),
            Op::Binary(op) => self.infix(*op, &args[0], &args[1]),
            Op::Select => {
                self.prefix("if ", &args[0], Precedence::Or);
                self.prefix(" then ", &args[1], Precedence::Or);
                self.prefix(" else ", &args[2], Precedence::If);
            }
            Op::Special(function, orders) => {
                let primes = "'".repeat(orders.iter().map(|&order| usize::from(order)).sum());
                self.call(&format!("{}{primes}", function.name), args);
            }
            Op::Require(_) => self.write(&args[1], Precedence::Atom),
            Op::WithLogarithm => self.write(&args[0], Precedence::Atom),
            Op::Solve(_) | Op::Output { .. } => self.text += "response(…)",
            Op::Series { series, slope } => {
                self.call(&format!("record({}){}", series.0.name, if *slope { "'" } else { "" }), args)
            }
            Op::Table { order, .. } => self.call(&format!("table{}", "'".repeat(usize::from(*order))), args),
            Op::Lookup { slope, .. } => self.call(if *slope { "table'" } else { "table" }, args),
            Op::Deferred(operation) => self.deferred(operation, args),
        }
    }

    fn deferred(&mut self, operation: &Deferred, args: &[Formula]) {
        match operation {
            Deferred::Nominal(Centre::Mode) => self.call("at_mode", args),
            Deferred::Nominal(Centre::Mean) => self.call("at_mean", args),
            Deferred::Integral => self.call("integrate", &args[..3]),
            Deferred::Within => self.call("within", args),
            Deferred::Partial(names, i, j) => {
                self.write(&Formula::nested_diff(&args[0], &names.0, *i, *j), Precedence::If)
            }
            Deferred::Diff(name) => self.call("diff", &[args[0].clone(), Formula::parameter(name)]),
            Deferred::Law(query, name) => {
                self.call(query.name(), &[&[Formula::parameter(name)], args].concat())
            }
            Deferred::At(names) => {
                self.prefix("at(", &args[0], Precedence::If);
                for (name, value) in names.iter().zip(&args[1..]) {
                    self.prefix(&format!(", {name} = "), value, Precedence::If);
                }
                self.text.push(')');
            }
        }
    }

    fn prefix(&mut self, prefix: &str, operand: &Formula, least: Precedence) {
        self.text += prefix;
        self.write(operand, least);
    }

    fn infix(&mut self, op: Binary, a: &Formula, b: &Formula) {
        let (left, right) = match op {
            Binary::Add => (Precedence::Sum, Precedence::Sum),
            Binary::Sub => (Precedence::Sum, Precedence::Product),
            Binary::Mul | Binary::Div => (Precedence::Product, Precedence::Sign),
            Binary::Pow => (Precedence::Atom, Precedence::Sign),
            Binary::And => (Precedence::And, Precedence::And),
            Binary::Or => (Precedence::Or, Precedence::Or),
            _ => (Precedence::Sum, Precedence::Sum),
        };
        // `x > 3` reads better than `3 < x`.
        let is_reversed = matches!(op, Binary::Less | Binary::LessEqual) && a.as_constant().is_some();
        let (a, name, b) =
            if is_reversed { (b, op.name().replace('<', ">"), a) } else { (a, op.name().into(), b) };
        self.write(a, left);
        self.prefix(&if op == Binary::Pow { name } else { format!(" {name} ") }, b, right);
    }

    fn call(&mut self, name: &str, args: &[Formula]) {
        self.text += name;
        for (index, arg) in args.iter().enumerate() {
            self.prefix(if index == 0 { "(" } else { ", " }, arg, Precedence::If);
        }
        self.text.push(')');
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_stand_only_where_they_are_needed() {
        let [a, b, c] = ["a", "b", "c"].map(|name| Formula::parameter(&name.into()));
        let text = |formula: Formula| formula.text(&|_| String::new());
        assert_eq!(text((&a + &b) * &c), "c * (a + b)");
        assert_eq!(text(&a / (&b * &c)), "a / (b * c)");
        assert_eq!(text(Formula::from(3.0).less(&a + &b * &c)), "a + b * c > 3");
        assert_eq!(text(&a * &b / &a + &b), "2 * b");
    }
}
